"""A driver on `machine.ADC`, `Pin`, `Timer` and `WDT` alone. It cuts a short at its next tick."""

import machine
from machine import ADC, WDT, Pin, Timer

from cellguard import reset
from cellguard.compat import const
from cellguard.drivers import ADC_FAILED, SHORT_CUT
from cellguard.protector import PULL_DOWN, PULL_UP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_WATCHDOG_MS = const(1000)  # a flash erase masks interrupts for up to 400 ms, and must not be cut short


def _output(gpio: int) -> Pin:
    return Pin(gpio, Pin.OUT, value=0)


class PortableDriver:
    tick_us = 1000
    short_cut_by = "tick"
    hang_ms: "int | None" = None
    quick_hang_ms: "int | None" = None
    slow_hz = 48_000_000  # the lowest clock at which USB still works

    def __init__(self, board: "dict[str, Any]") -> None:
        self.board = board
        self.counts = [0, 0, 0]
        self._charge = _output(board["gates"]["charge"])
        self._discharge = _output(board["gates"]["discharge"])
        self._pulls = [_output(board["pulls"][way]) for way in ("up", "down") if board["pulls"]]
        self._latch = []
        if board["latch"]:
            self.short_cut_by = "latch"
            self._latch = [_output(board["latch"]["arm"]), Pin(board["latch"]["tripped"], Pin.IN)]
        self._timer: Timer | None = None
        self._full_hz = 0  # the clock to go back to, while it is slowed

    def open(self, short_count: int, short_us: int) -> None:
        wiring = self.board["adc"]
        # ADC(Pin(n)), since ADC(n) leaves an RP2's pull-down on.
        self._adcs = [
            self._open_adc(Pin(wiring[name]["gpio"])) for name in ("cell", "vm", "sense") if name in wiring
        ]

    def _open_adc(self, pin: Pin) -> ADC:
        return ADC(pin)

    def close(self) -> None:
        self._pull(0)
        self.slow_clock(False)

    def resume(self, tick: "Callable[[Any], None]") -> None:
        self._watchdog = WDT(timeout=_WATCHDOG_MS)
        self._timer = self._start_timer(tick)

    def _start_timer(self, tick: "Callable[[Any], None]") -> Timer:
        rate_hz = 1_000_000 // self.tick_us
        try:
            return Timer(-1, freq=rate_hz, callback=tick, hard=True)
        except (TypeError, ValueError):  # this port has soft timers only
            return Timer(0, freq=rate_hz, callback=tick)

    def pause(self) -> None:
        self.cut()
        if self._timer:
            self._timer.deinit()
        reset.stop_watchdog(self.board["chip"])

    def read(self) -> int:
        counts, adcs = self.counts, self._adcs
        try:
            counts[0] = self._sample(adcs[0])
            counts[1] = self._sample(adcs[1])
            counts[2] = self._sample(adcs[2]) if len(adcs) > 2 else counts[1]
        except OSError:
            return ADC_FAILED
        return SHORT_CUT if self._latch and self._latch[1].value() else 0

    def _sample(self, adc: ADC) -> int:
        return (adc.read_u16() + adc.read_u16()) >> 2

    def drive(self, charge: bool, discharge: bool, pull: int, armed: bool) -> None:
        # Disarming clears the latch, which would turn the FET on again if its pin were still high.
        if not discharge:
            self._discharge.value(0)
        if self._latch:
            self._latch[0].value(armed)
        self._charge.value(charge)
        self._discharge.value(discharge)
        self._pull(pull)

    def _pull(self, pull: int) -> None:
        if self._pulls:
            up, down = self._pulls
            down.value(0)  # never both at once
            up.value(pull == PULL_UP)
            down.value(pull == PULL_DOWN)

    def cut(self) -> None:
        self._discharge.value(0)
        self._charge.value(0)

    def feed(self) -> None:
        self._watchdog.feed()

    def rest(self, asleep: bool) -> None:
        pass  # this ADC works only when asked

    def recover(self) -> None:
        pass

    def slow_clock(self, slow: bool) -> None:
        if slow and not self._full_hz:
            self._full_hz = machine.freq()
            machine.freq(self.slow_hz)
        elif self._full_hz and not slow:
            machine.freq(self._full_hz)
            self._full_hz = 0


DRIVER = PortableDriver
