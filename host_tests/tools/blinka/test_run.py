"""`cellguard run` through the real Blinka, down to the HID reports. Only hidapi's device is a stand-in."""

import ctypes
import json
import os
import signal
import sys
import threading
import time
import types

import pytest

from cellguard import compat
from cellguard_tools.blinka import adapter as blinka_adapter
from cellguard_tools.blinka.adapter import LoopTime, too_slow_for
from cellguard_tools.boards import load_board
from cellguard_tools.device.view import View
from cellguard_tools.parts import load_part

pytest.importorskip("adafruit_blinka")

BOTH = pytest.mark.parametrize("name", ["mcp2221", "u2if"])
ON, OFF = (True, True), (False, False)


class Adapter:
    """Answers as the chip does. Each entry of `script` is carried out once the gates are as it says."""

    def __init__(self, name):
        self.board = load_board(name)
        self.ids = (0x04D8, 0x00DD) if name == "mcp2221" else (0xCAFE, 0x4005)
        self.volts = {"cell": 3.7, "vm": 0.0}
        self.reference_v = 3.3 if name == "mcp2221" else 3.27  # the other is a Pico
        self.outputs, self.levels = set(), {}
        self.history, self.script = [OFF], []
        self.failures = self.resets = 0
        self.plugged = True

    def enumerate(self):
        return [{"vendor_id": self.ids[0], "product_id": self.ids[1]}] if self.plugged else []

    def open(self, *ids):
        if not self.plugged or ids != self.ids:
            raise OSError("open failed")

    def close(self):
        pass

    def write(self, frame):
        if self.plugged:
            self._reply = bytearray(frame[1:2] + bytes(63))
            (self._mcp2221 if self.board.chip == "mcp2221" else self._u2if)(frame[1:])
        gates = tuple(self.is_high(self.board.gates[role]) for role in ("charge", "discharge"))
        if gates != self.history[-1]:
            self.history.append(gates)
        if self.script and self.script[0][0] == gates:
            self.script.pop(0)[1]()
        return len(frame) if self.plugged else -1

    def read(self, _size):
        if self.failures or not self.plugged:
            self.failures = max(0, self.failures - 1)
            raise OSError("read error")
        return list(self._reply)

    def is_high(self, gpio):
        return gpio in self.outputs and bool(self.levels.get(gpio))

    def _code(self, gpio, bits):
        pins_v = {channel.gpio: channel.pin_v(self.volts[node]) for node, channel in self.board.adc.items()}
        return round(pins_v.get(gpio, 0) / self.reference_v * 2**bits).to_bytes(2, "little")

    def _direct(self, gpio, output):
        (self.outputs.add if output else self.outputs.discard)(gpio)

    def _mcp2221(self, report):
        self.resets += report[0] == 0x70
        for gpio in range(4):
            if report[0] == 0x10 and gpio:
                self._reply[48 + 2 * gpio : 50 + 2 * gpio] = self._code(gpio, 10)
            elif report[0] == 0x60 and report[7]:
                self._direct(gpio, report[8 + gpio] & 0x0F == 0)
                self.levels[gpio] = report[8 + gpio] & 0x10
            elif report[0] == 0x50:
                set_level, level, set_direction, is_input = report[2 + 4 * gpio : 6 + 4 * gpio]
                if set_level:
                    self.levels[gpio] = level
                if set_direction:
                    self._direct(gpio, not is_input)

    def _u2if(self, report):
        command, gpio, value = report[:3]
        if command == 0x20:
            self._direct(gpio, value)
        elif command == 0x21:
            self.levels[gpio] = value
        elif command == 0x41:
            self._reply[3:5] = self._code(gpio, 12)


def forget_blinka():
    for module in list(sys.modules):
        if module.startswith(("adafruit_", "microcontroller")) or module in (
            "board",
            "digitalio",
            "analogio",
        ):
            del sys.modules[module]


@pytest.fixture
def adapter(name, monkeypatch, tmp_path):
    chip = Adapter(name)
    monkeypatch.setitem(
        sys.modules, "hid", types.SimpleNamespace(enumerate=chip.enumerate, device=lambda: chip)
    )
    monkeypatch.setattr(os, "environ", {"XDG_CONFIG_HOME": str(tmp_path), "RP2040_U2IF_RESET_DELAY": "0"})
    forget_blinka()
    yield chip
    forget_blinka()


@pytest.fixture
def run(command, name, adapter):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield lambda *options: command("run", "--board", name, "--part", "DW01H", "--duration", "20s", *options)
    signal.signal(signal.SIGINT, before)


def send(number):
    return lambda: signal.raise_signal(number)


@BOTH
def test_it_trips_recovers_and_ends_with_the_gates_off(adapter, run, tmp_path):
    adapter.script = [
        (ON, lambda: adapter.volts.update(vm=1.1)),
        ((True, False), lambda: adapter.volts.update(vm=0)),
        (ON, lambda: adapter.volts.update(cell=4.4)),
        ((False, True), lambda: threading.Timer(0.1, send(signal.SIGINT)).start()),
    ]
    status, out, err = run("--csv", tmp_path / "run.csv")
    assert (status, err, adapter.script, adapter.history[-1]) == (0, "", [], OFF)
    for expected in (
        "not calibrated",
        "A loop takes",
        "Too slow for short circuit",
        "SHORT CIRCUIT",
        "(SIGINT)",
    ):
        assert expected in out
    assert "overcharge" in (tmp_path / "run.csv").read_text()
    assert not any(map(adapter.is_high, adapter.board.pins().values()))
    assert adapter.resets == 0


@pytest.mark.parametrize("name", ["mcp2221"])
@pytest.mark.parametrize("signal_name", ["SIGTERM", "SIGHUP", "SIGTSTP"])
def test_a_signal_in_mid_exchange_turns_the_gates_off(adapter, run, signal_name):
    number = getattr(signal, signal_name, None) or pytest.skip("not on this platform")
    before = signal.signal(number, signal.SIG_DFL)
    adapter.script = [(ON, send(number))]
    status, out, _ = run()
    assert signal.signal(number, before) == signal.SIG_DFL
    assert (status, signal_name in out, adapter.history[-1]) == (0, True, OFF)


@pytest.fixture
def console_handlers(monkeypatch):
    """Stands in for Windows's list of them."""
    handlers = []

    def set_handler(handler, add):
        (handlers.append if add else handlers.remove)(handler)
        return 1

    kernel32 = types.SimpleNamespace(SetConsoleCtrlHandler=set_handler)
    monkeypatch.setattr(ctypes, "windll", types.SimpleNamespace(kernel32=kernel32), raising=False)
    return handlers


@pytest.mark.parametrize(("name", "event"), [("mcp2221", 2), ("u2if", 2), ("u2if", 5), ("u2if", 6)])
def test_the_gates_are_off_before_windows_ends_the_process(
    adapter, run, console_handlers, event, monkeypatch
):
    at_the_end, show = [], View.show

    def close_the_console():
        [handler] = console_handlers
        at_the_end.extend([handler(0), adapter.history[-1], handler(event), adapter.history[-1]])

    def show_on_a_frozen_console(view, item):  # as while text is selected in it
        if adapter.history[-1] == ON and not at_the_end:
            closing = threading.Thread(target=close_the_console)
            closing.start()
            closing.join()
        show(view, item)

    monkeypatch.setattr(View, "show", show_on_a_frozen_console)
    assert run("--duration", "2s")[0] == 0
    assert (at_the_end, adapter.history[-1], console_handlers) == ([False, ON, True, OFF], OFF, [])


def test_delays_are_not_timed_by_the_clock_that_steps_on_windows(monkeypatch):
    step_ns, clock_ns = 15_625_000, [0]
    monkeypatch.setattr(time, "perf_counter_ns", lambda: clock_ns[0])
    monkeypatch.setattr(time, "monotonic_ns", lambda: clock_ns[0] // step_ns * step_ns)
    start_us = compat.ticks_us()
    clock_ns[0] += 8_000_000
    assert compat.ticks_us() - start_us == 8_000


def test_a_sleep_that_steps_as_on_an_old_windows_is_warned_of(monkeypatch):
    clock_s = [0.0]
    coarse = types.SimpleNamespace(
        perf_counter=lambda: clock_s[-1], sleep=lambda _: clock_s.append(clock_s[-1] + 0.015625)
    )
    monkeypatch.setattr(blinka_adapter, "time", coarse)
    loop = blinka_adapter.time_loop(types.SimpleNamespace(read=lambda: None))
    assert "discharge_overcurrent" in too_slow_for(load_part("DW01H"), loop)


@BOTH
def test_a_usb_error_turns_the_gates_off(adapter, run):
    adapter.script = [(ON, lambda: setattr(adapter, "failures", 1))]
    status, _, err = run()
    assert (status, adapter.history[-1]) == (2, OFF)
    assert "read error" in err
    assert "both gates are off" in err


@BOTH
def test_an_adapter_out_of_reach_is_not_said_to_be_off(adapter, run):
    adapter.script = [(ON, lambda: setattr(adapter, "plugged", False))]
    status, _, err = run()
    assert (status, "MAY STILL BE ON" in err) == (2, True)


@pytest.mark.parametrize("name", ["u2if"])
def test_an_exchange_that_hangs_ends_the_run(adapter, run, monkeypatch):
    monkeypatch.setattr("cellguard_tools.blinka.command._HUNG_US", 200_000)
    adapter.script = [(ON, lambda: time.sleep(0.5))]
    status, _, err = run()
    assert (status, "stood still" in err, adapter.history[-1]) == (2, True, OFF)


@BOTH
def test_no_adapter_is_one_line(adapter, run, name):
    adapter.plugged = False
    assert run() == (2, "", f"cellguard: no {name} adapter found: plug it in\n")


@pytest.mark.parametrize("name", ["u2if"])
def test_calibration_is_stored_and_used(adapter, run, monkeypatch, tmp_path):
    adapter.reference_v = 3.2
    answers = [(4.1, 0, ""), (4.1, 4.1, "4.100"), (2.2, 2.2, "2.200"), (2.2, 2.2, "2.200")]

    def answer(_question):
        adapter.volts["cell"], adapter.volts["vm"], text = answers.pop(0)
        return text

    monkeypatch.setattr("builtins.input", answer)
    assert run("--calibrate")[0] == 0
    assert adapter.history == [OFF]
    stored = json.loads((tmp_path / "cellguard/u2if.json").read_text())
    assert stored["calibration"]["cell"][0] == pytest.approx(1e6 * 3.2 / 3.3, rel=0.001)

    adapter.volts.update(cell=4.25, vm=0)  # which reads as 4.38 V on the nominal values
    assert run("--duration", "0.3s", "--csv", tmp_path / "run.csv")[0] == 0
    row = (tmp_path / "run.csv").read_text().splitlines()[-2].split(",")
    assert (float(row[1]), row[5:]) == (pytest.approx(4.25, abs=0.003), ["1", "1", ""])


@pytest.mark.parametrize("name", ["u2if"])
@pytest.mark.parametrize("content", ["{", '{"version": 2}'])
def test_unreadable_settings_are_refused_and_kept(run, tmp_path, content):
    (tmp_path / "mine.json").write_text(content)
    status, _, err = run("--calibrate", "--settings", tmp_path / "mine.json")
    assert (status, "mine.json" in err, (tmp_path / "mine.json").read_text()) == (2, True, content)


def test_the_tick_follows_the_measured_loop(monkeypatch):
    clock_s = [0.0]
    monkeypatch.setattr(blinka_adapter, "time", types.SimpleNamespace(perf_counter=lambda: clock_s[-1]))
    driver = types.SimpleNamespace(
        read=lambda: clock_s.append(clock_s[-1] + (0.009 if len(clock_s) == 7 else 0.004))
    )
    assert blinka_adapter.time_loop(driver) == (4000, 9000)
    assert driver.tick_us == 4000


def test_the_protections_that_a_loop_is_too_slow_for():
    sheet = load_part("DV6240-AABD")
    assert set(too_slow_for(sheet, LoopTime(1000, 1000))) == {"short_circuit"}
    slow = {"short_circuit", "charge_overcurrent", "discharge_overcurrent", "overdischarge"}
    assert set(too_slow_for(sheet, LoopTime(30_000, 40_000))) == slow


def test_a_microcontroller_is_sent_to_flash(command):
    status, _, err = command("run", "--board", "pico", "--part", "DW01H")
    assert (status, "cellguard flash" in err) == (2, True)
