"""The table of protections says what the firmware really does on the fakes."""

import pytest

from cellguard_tools.boards import all_boards
from cellguard_tools.boards.windows import verdicts
from cellguard_tools.parts import load_part

FLASHED = [board for board in all_boards() if board.driver != "blinka"]


@pytest.mark.parametrize("board", FLASHED, ids=lambda board: board.name)
def test_each_verdict_matches_a_timed_trip(boot, board):
    name = "DV6240-ACVD"  # it has the narrowest windows
    sheet = load_part(name)
    part = sheet.part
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
    rig = boot(name, board, cell=rest_v, vm=0)
    for fault, verdict in verdicts(board).items():
        rig.set_volts(cell=rest_v, vm=0)
        assert rig.wait_for_gates(True, True, 200_000) is not None
        rig.run_us(20_300)
        volts, gates = steps[fault]
        rig.set_volts(**volts)
        least_us, most_us = sheet.limits[f"{fault}_us"]
        inside = least_us <= rig.wait_for_gates(*gates, 3e6) <= most_us
        assert inside == (name not in verdict.late_for), fault
