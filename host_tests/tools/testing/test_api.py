import subprocess
import sys
import threading

import pytest

from cellguard_tools.testing import ProtectedBoard, ProtectedPack, UserError, simulate


def test_the_plugin_imports_nothing_that_a_project_may_not_use():
    code = "import sys, cellguard_tools.testing.plugin; print(*sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert [name for name in loaded.split() if "cellguard" in name] == [
        "cellguard_tools",
        "cellguard_tools.testing",
        "cellguard_tools.testing.plugin",
    ]


@pytest.mark.parametrize(
    ("corner", "delay_s"), [("sensitive", 0.005), ("typical", 0.013), ("tolerant", 0.02)]
)
def test_corners_take_the_datasheets_limits(corner, delay_s):
    pack = ProtectedPack("DW01H", corner=corner)
    pack.plug("load", current=4)
    pack.run(1)
    assert [event.time_s for event in pack.trips] == [delay_s]


def test_the_current_detectors_read_the_sense_resistor():
    pack = ProtectedPack("DW01H", path="100 mohm", sense="20 mohm")
    pack.plug("load", current="7 A")
    pack.run("1 s")
    assert not pack.trips and pack.vm_v == pytest.approx(0.7)


def test_a_saved_run_replays_and_plots(tmp_path):
    pack = ProtectedPack("CM1006", chemistry="lfp", charge="3 %", capacity="10 mAh")
    pack.plug("load", "lamp", current="300 mA")
    pack.run("1 min")
    pack.save(tmp_path / "run.toml")
    again = simulate(tmp_path / "run.toml")
    assert again.asleep and again.timeline() == pack.timeline()
    again.plot(tmp_path / "run.svg")
    assert "<svg" in (tmp_path / "run.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ProtectedPack("DW01H", voltge=3), "did you mean voltage?"),
        (lambda: ProtectedPack("DW01H", corner="min"), "choose from sensitive, typical, tolerant"),
        (lambda: ProtectedPack("DW01H").run("-1 s"), "expected at least 0 s"),
        (lambda: ProtectedPack("DW01H").unplug("load"), "expected something that is plugged in"),
        (lambda: ProtectedBoard("DW01H", app="missing.py"), "expected a Python file"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(UserError) as error:
        mistake()
    assert message in str(error.value)


def test_a_programs_exception_is_raised_in_the_test_and_protection_goes_on(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "sums.py").write_text("def share(n):\n    return 1 / n\n")
    (tmp_path / "main.py").write_text(
        "import cellguard, sums, time\ncellguard.start()\ntime.sleep(0.1)\nsums.share(0)\n"
    )
    with ProtectedBoard("DW01H", app=tmp_path) as board:
        with pytest.raises(ZeroDivisionError):
            board.run("200 ms")
        board.plug("load", current="4 A")
        board.run("20 ms")
        assert board.faults == ["discharge_overcurrent"]


def test_a_program_that_never_starts_the_protector_leaves_the_gates_off(tmp_path):
    (tmp_path / "app.py").write_text("import time\nwhile True:\n    time.sleep(1)\n")
    threads = threading.active_count()
    with ProtectedBoard("DW01H", app=tmp_path / "app.py") as board:
        assert (board.faults, board.charge, board.discharge, board.trips) == (["stopped"], False, False, [])
    for thread in threading.enumerate()[threads:]:
        thread.join(5)
    assert threading.active_count() <= threads


def test_a_program_that_stops_the_protector_shows_in_the_timeline(tmp_path):
    (tmp_path / "app.py").write_text(
        "import cellguard, time\ng = cellguard.start()\ntime.sleep(0.1)\ng.stop()\n"
    )
    with ProtectedBoard("DW01H", "esp32", app=tmp_path / "app.py") as board:
        board.run("300 ms")
        assert [event.faults for event in board.events] == [[], ["stopped"]]
        assert "stopped by the program" in board.timeline()
