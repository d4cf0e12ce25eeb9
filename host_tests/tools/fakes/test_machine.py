"""The fakes keep each port's rules, as MicroPython's source has them."""

import sys

import pytest


def run(boot, kind, program):
    board = boot("DW01H", kind, files={"main.py": f"import gc, machine, time\n{program}"})
    board.run_us(100_000)
    return board


@pytest.mark.parametrize(
    ("kind", "program", "error"),
    [
        ("esp32", "machine.Timer(0, freq=10, hard=True)", "hard Timers are not implemented"),
        ("esp32", "machine.Timer(4)", "doesn't exist"),
        ("esp32_c3", "machine.Timer(2)", "doesn't exist"),
        ("pico", "machine.Timer(0)", "doesn't exist"),
        ("esp32", "machine.Pin(24)", "invalid pin"),
        ("esp32", "machine.Pin(34, machine.Pin.OUT)", "only be input"),
        ("esp32_s3", "machine.Pin(22)", "invalid pin"),
        ("pico", "machine.Pin(30)", "invalid pin"),
        ("pico", "machine.ADC(machine.Pin(5))", "ADC capabilities"),
        ("pico", "machine.ADC(machine.Pin(26)).read_uv()", "read_uv"),
        ("pico", "machine.WDT(timeout=9000)", "timeout exceeds"),
        ("pico", "import dataclasses", "no module named"),
    ],
)
def test_what_the_port_refuses_is_refused(boot, kind, program, error):
    [raised] = run(boot, kind, program).errors
    assert error in str(raised)


@pytest.mark.parametrize(
    ("kind", "timer", "calls"), [("esp32", "0", 3), ("pico", "-1", 8), ("pico", "-1, hard=True", 20)]
)
def test_soft_callbacks_queue_eight_deep_through_a_collection(boot, kind, timer, calls):
    program = f"calls = []\nmachine.Timer({timer}, freq=1000, callback=calls.append)\n"
    program += "gc.collect()\nprint(len(calls))"
    assert int(run(boot, kind, program).serial_output) == calls


def test_an_exception_stops_a_hard_timer_for_good(boot):
    board = run(boot, "pico", "machine.Timer(-1, freq=1000, hard=True, callback=lambda timer: 1 / 0)")
    assert [type(error) for error in board.errors] == [ZeroDivisionError]


def test_a_soft_reset_leaves_pins_as_they_are_and_a_hard_one_does_not(boot):
    board = run(boot, "pico", "machine.Pin(2, machine.Pin.OUT, value=1)")
    board.reset("soft_reset")
    assert board.is_high(2)
    board.reset("reset")
    assert not board.is_high(2)


def test_the_hosts_own_modules_are_untouched(boot):
    board = boot()
    assert "machine" not in sys.modules
    assert board.modules["cellguard.protector"] is not sys.modules["cellguard.protector"]


def test_a_program_that_swallows_every_exception_still_ends_at_a_reset(boot):
    program = "while True:\n    try:\n        time.sleep_ms(1)\n    except BaseException:\n        pass"
    board = run(boot, "pico", program)
    board.flash.files["main.py"] = b"print('again')"
    board.reset()
    board.run_us(100_000)
    assert board.serial_output == b"again\r\n"
