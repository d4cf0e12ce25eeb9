"""An uncalibrated board whose zero is too far out says so. On the host fakes."""

import pytest

from cellguard_tools.bench.accuracy import calibrate
from cellguard_tools.boards import load_board
from cellguard_tools.fakes import Adc

PART = "DV6240-ACVD"  # its current thresholds are the smallest there are


def out_by(boot, kind, node, error_v, **options):
    adc = Adc(load_board(kind))
    gain, offset_v = adc.scales[node]
    adc.scales[node] = gain, offset_v + gain * error_v
    board = boot(PART, kind, adc=adc, **options)
    board.run_us(200_000)
    return board


@pytest.mark.parametrize("kind", ["pico", "esp32"])
@pytest.mark.parametrize(("node", "error_v"), [("sense", 0.06), ("sense", -0.06), ("vm", 0.1), ("vm", -0.2)])
def test_it_says_so_until_it_is_calibrated(boot, kind, node, error_v):
    board = out_by(boot, kind, node, error_v)
    said = board.ask("status")["cause"].rpartition("; ")[2].split()
    assert (said[0], int(said[2]), said[-1]) == (node, pytest.approx(error_v * 1000, abs=4), "calibrate")
    calibrate(board, board.part)
    board.set_volts(cell=3.7, vm=0)
    assert board.wait_for_gates(True, True, 500_000) is not None
    assert board.ask("status")["cause"] == ""


def test_the_trip_that_will_never_release_says_why(boot):
    board = out_by(boot, "esp32", "vm", 0.1)
    board.set_volts(vm=0.08)
    assert board.wait_for_gates(True, False, 50_000) is not None
    board.set_volts(vm=0)
    assert board.wait_for_gates(True, True, 200_000) is None
    event = board.messages()[-1]
    assert (event["faults"], "calibrate" in event["cause"]) == (["discharge_overcurrent"], True)


def test_neither_a_small_error_nor_a_load_at_the_start_is_blamed(boot):
    assert out_by(boot, "esp32", "sense", 0.02).ask("status")["cause"] == ""
    assert out_by(boot, "esp32", "vm", 0.02, vm=0.03).ask("status")["cause"] == ""
