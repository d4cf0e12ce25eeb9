"""Forced voltages and failed FETs, with the gates worked by hand."""

import pytest

from cellguard_tools.boards import load_board
from cellguard_tools.fakes import pack_for
from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.devices import Load

STEPS = """
for charge, discharge in (1, 1), (1, 0), (0, 1), (1, 1):
    Pin(15, Pin.OUT, value=charge), Pin(14, Pin.OUT, value=discharge)
    time.sleep_ms(10)
"""


def at_each_step(board, look):
    seen = []
    for _ in range(4):
        seen.append(look())
        board.run_us(10_000)
    return seen


@pytest.mark.parametrize(
    ("volts", "failed", "sense_v"),
    [
        ({"vm": 0.2}, None, [0.2, 0, 0, 0.2]),
        ({"vm": -0.2}, None, [-0.2, 0, 0, -0.2]),
        ({"vm": 0.2, "sense": 0.1}, None, [0.1] * 4),
        ({"sense": 0.1}, None, [0.1] * 4),
        ({"vm": 0.2}, "discharge", [0.2, 0.2, 0, 0.2]),
    ],
)
def test_sense_follows_vm_only_through_both_fets(bare, volts, failed, sense_v):
    board = bare("pico", STEPS, run_us=5_000)
    board.set_volts(vm=0.7)
    board.set_volts(**volts)
    board.set_volts(cell=3.5)
    if failed:
        board.fail_short(failed)
    assert at_each_step(board, lambda: board.hardware.nodes["sense"]) == sense_v


@pytest.mark.parametrize(("failed", "amps"), [(False, [-2, 0, -2, -2]), (True, [-2] * 4)])
def test_a_fet_that_has_failed_short_goes_on_feeding_a_load(bare, failed, amps):
    pack = pack_for(load_board("pico"), Cell.fixed(3.7))
    pack.plug("lamp", Load(2.0))
    board = bare("pico", STEPS, run_us=5_000, pack=pack)
    board.fail_short("discharge")
    board.fail_short("discharge", failed)
    assert at_each_step(board, lambda: pack.reading.current_a) == pytest.approx(amps, abs=0.01)
    assert (True, False) in [entry[1:] for entry in board.history[2:]]
