"""The files beside this one date from commit 2e4ed94, and meaning.json holds what that commit made of them.

Never write them again: they stand for what users have stored.
"""

import json
from pathlib import Path

import pytest

from cellguard_tools.fakes import FakeBoard
from cellguard_tools.parts import load_part

HERE = Path(__file__).parent
MEANING = json.loads((HERE / "meaning.json").read_text())


def as_then(now, then):
    """`now` without the fields that have been added since."""
    if isinstance(then, dict):
        return {key: as_then(now[key], value) for key, value in then.items()}
    if isinstance(then, list):
        return [as_then(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.fixture
def board():
    files = {name: (HERE / name).read_bytes() for name in ("cellguard.json", "cellguard-events.json")}
    with FakeBoard("DW01H", "pico", files=files) as board:
        assert board.wait_for_gates(True, True, 1e6) is not None
        yield board


def test_the_settings_give_the_same_part(board):
    assert as_then(board.ask("part")["part"], MEANING["part"]) == MEANING["part"]
    assert board.ask("status")["calibrated"]


@pytest.mark.parametrize("reading", MEANING["readings"], ids=str)
def test_a_calibration_gives_the_same_millivolts_for_the_same_codes(board, reading):
    adc, nodes = board.hardware.adc, ("cell", "vm", "sense")
    for node, code in zip(nodes, reading["codes"], strict=True):
        adc.stuck[node] = code * adc.reference_v / 4096
    board.run_us(5000)
    status = board.ask("status")
    assert [status[f"{node}_mv"] for node in nodes] == reading["mv"]


def test_the_event_log_opens_whole(board):
    logged = MEANING["logged"]
    assert as_then(board.ask("events")["logged"][: len(logged)], logged) == logged


def test_a_part_file_gives_the_same_values_and_limits():
    sheet = load_part(HERE / "part.toml")
    assert as_then(sheet.part.to_dict(), MEANING["part"]) == MEANING["part"]
    assert as_then(sheet.limits, MEANING["limits"]) == MEANING["limits"]


def test_a_board_file_gives_the_same_wiring(command):
    kept = ("title", "chip", "driver", "adc", "gates", "pulls")
    then = {key: MEANING["board"]["mine"][key] for key in kept}
    _, output, _ = command("boards", HERE / "board.toml", "--json")
    assert as_then(json.loads(output)["mine"], then) == then


def test_a_scenario_gives_the_same_events(command):
    then = [{key: event[key] for key in event if key != "reason"} for event in MEANING["scenario"]]
    _, output, _ = command("simulate", HERE / "scenario.toml", "--json")
    assert as_then(json.loads(output)["events"], then) == then
