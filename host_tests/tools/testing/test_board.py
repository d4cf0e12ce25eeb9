"""Devices that switch by themselves, behind a fake board."""

import pytest

from cellguard_tools.testing import ProtectedBoard


def test_a_pin_can_switch_a_measured_profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "modem.csv").write_text("time_s,current_a\n0,-0.5\n0.05,-4\n0.1,-4\n")
    program = "import cellguard, machine\ncellguard.start()\nmachine.Pin(5, machine.Pin.OUT, value=1)"
    (tmp_path / "app.py").write_text(program)
    with ProtectedBoard("DW01H", app="app.py") as board:
        board.plug_on_pin(5, "profile", file="modem.csv")
        start_s = board.time_s
        board.run("90 ms")
        assert board.trips[0].time_s - start_s == pytest.approx(0.05 + 0.013, abs=0.001)


def test_a_board_counts_a_converters_brown_outs():
    with ProtectedBoard("DW01H", voltage="3.6 V") as board:
        board.plug("converter", power="1 W", off_below="3.3 V", restart="10 ms")
        for _ in range(2):
            board.run("30 ms")
            board.set_cell("3.1 V")
            board.run("5 ms")
            board.set_cell("3.6 V")
        assert (board.times("converter", "browns out"), board.trips) == (2, [])
