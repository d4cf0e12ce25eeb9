"""Each verdict is calculated. Here it is checked by the very run that its label names."""

import pytest

from cellguard_tools.boards import all_boards
from cellguard_tools.boards.windows import CIRCUIT, EMULATED, ESTIMATE, FAKES, latest_us, verdicts
from cellguard_tools.deploy.build import board_files
from cellguard_tools.loop import spice
from cellguard_tools.loop.cases import CASES
from cellguard_tools.loop.command import run_case
from cellguard_tools.parts import load_part

SHEET = load_part("DV6240-ABJD")  # its family has the narrowest windows


def labelled(label):
    boards = [b for b in all_boards() if any(each.known_from == label for each in verdicts(b).values())]
    assert boards
    return pytest.mark.parametrize("board", boards, ids=lambda board: board.name)


def time_each_trip(rig, board, label):
    part = SHEET.part
    rest_v = (part.overcharge_release_mv - 100) / 1000
    steps = {
        "overcharge": ({"cell": part.overcharge_mv / 1000 + 0.2}, (False, True)),
        "overdischarge": ({"cell": part.overdischarge_mv / 1000 - 0.2}, (True, False)),
        "discharge_overcurrent": (
            {"vm": (part.discharge_overcurrent_mv + part.short_circuit_mv) / 2000},
            (True, False),
        ),
        "short_circuit": ({"vm": part.short_circuit_mv / 1000 + 0.3}, (True, False)),
        "charge_overcurrent": ({"vm": part.charge_overcurrent_mv / 1000 - 0.1}, (False, True)),
    }
    for fault, verdict in verdicts(board).items():
        if verdict.known_from != label:
            continue
        rig.set_volts(cell=rest_v, vm=0)
        assert rig.wait_for_gates(True, True, 3e6) is not None
        rig.run_us(20_300)
        volts, gates = steps[fault]
        rig.set_volts(**volts)
        least_us, most_us = SHEET.limits[f"{fault}_us"]
        took_us = rig.wait_for_gates(*gates, 3e6)
        assert (least_us <= took_us <= most_us) == (SHEET.name not in verdict.late_for), fault
        # The other parts' verdicts rest on this bound.
        assert took_us <= latest_us(board, fault, getattr(part, f"{fault}_us")), fault


@labelled(FAKES)
def test_on_the_fakes(boot, board):
    time_each_trip(boot(SHEET.name, board, cell=3.8, vm=0), board, FAKES)


@pytest.mark.emulator
@labelled(EMULATED)
def test_on_the_emulated_chip(board):
    from cellguard_tools.emulator.pico import EmulatedPico

    time_each_trip(EmulatedPico(board, board_files(board, SHEET.part)), board, EMULATED)


@pytest.mark.skipif(not spice.installed(), reason=spice.MISSING)
@labelled(CIRCUIT)
def test_in_the_circuit(board):
    assert [fault for fault, each in verdicts(board).items() if each.known_from == CIRCUIT] == [
        "short_circuit"
    ]
    row = run_case(board, next(case for case in CASES if case.name == "Short"), SHEET)
    assert row.passed and row.outcome.startswith("cut in 2"), row


@labelled(ESTIMATE)
def test_what_no_test_runs_claims_nothing_else(board):
    assert board.driver == "blinka"
