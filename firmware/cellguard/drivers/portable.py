"""A driver on `machine.ADC`, `Pin`, `Timer` and `WDT` alone. It cuts a short at its next tick."""

from array import array

from machine import ADC, WDT, Pin, Timer

from cellguard import reset
from cellguard.compat import const
from cellguard.drivers import ADC_FAILED, PIN_TAKEN, SHORT_CUT
from cellguard.states import PULL_DOWN, PULL_NONE, PULL_UP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

_WATCHDOG_MS = const(1000)  # a flash erase masks interrupts for up to 400 ms, and must not be cut short


def _output(gpio: int) -> Pin:
    return Pin(gpio, Pin.OUT, value=0)


class PortableDriver:
    tick_us = 1000
    block_us = 500
    lag_us = 300
    noise_counts = (16, 16, 16)
    slots: "Sequence[int]" = (0, 1, 2)
    wakes = False
    zero_error_mv = 30
    short_cut_by = "tick"
    hang_ms: "int | None" = None
    quick_hang_ms: "int | None" = None

    def __init__(self, board: "dict[str, Any]") -> None:
        self.board = board
        self.blocks = array("H", (0, 0, 0))
        self._charge = _output(board["gates"]["charge"])
        self._discharge = _output(board["gates"]["discharge"])
        self._driven = 0  # the charge pin's level, plus twice the discharge pin's
        self._pull_up, self._pull_down = (
            _output(board["pulls"][way]) if way in board["pulls"] else None for way in ("up", "down")
        )
        self._latch = []
        if board["latch"]:
            self.short_cut_by = "latch"
            self._latch = [_output(board["latch"]["arm"]), Pin(board["latch"]["tripped"], Pin.IN)]
        self._timer: Timer | None = None

    @property
    def counts(self) -> "Sequence[int]":
        return self.blocks

    def open(self, short_count: int, short_us: int) -> None:
        wiring = self.board["adc"]
        # ADC(Pin(n)), since ADC(n) leaves an RP2's pull-down on.
        self._adcs = [
            self._open_adc(Pin(wiring[name]["gpio"])) for name in ("cell", "vm", "sense") if name in wiring
        ]
        self._quieten_regulator()

    def _quieten_regulator(self) -> None:
        """A Pico's saves power by running in bursts, whose ripple reaches the ADC's reference."""
        if pin := self.board.get("regulator_pin"):
            try:
                Pin(pin, Pin.OUT, value=1)
            except ValueError:
                pass  # the plain Pico's MicroPython, on a Pico W

    def _open_adc(self, pin: Pin) -> ADC:
        return ADC(pin)

    def close(self) -> None:
        self.pull(PULL_NONE)

    def resume(self, tick: "Callable[[Any], None]") -> None:
        self._watchdog = WDT(timeout=self._watchdog_ms())
        self._timer = self._start_timer(tick)

    def _watchdog_ms(self) -> int:
        return self.hang_ms or _WATCHDOG_MS

    def _start_timer(self, tick: "Callable[[Any], None]") -> Timer:
        rate_hz = 1_000_000 // self.tick_us
        try:
            return Timer(-1, freq=rate_hz, callback=tick, hard=True)
        except (TypeError, ValueError):  # this port has soft timers only
            return Timer(0, freq=rate_hz, callback=tick)

    def wake_in(self, delay_us: int) -> None:
        pass

    def pause(self) -> None:
        self.cut()
        if self._timer:
            self._timer.deinit()
        reset.stop_watchdog(self.board["chip"])

    def read(self) -> int:
        counts, adcs = self.blocks, self._adcs
        try:
            counts[0] = self._sample(adcs[0])
            counts[1] = self._sample(adcs[1])
            counts[2] = self._sample(adcs[2]) if len(adcs) > 2 else counts[1]
        except OSError:
            return ADC_FAILED
        return self._check_pins()

    def _check_pins(self) -> int:
        if self._charge.value() + 2 * self._discharge.value() != self._driven:
            self._discharge.init(Pin.OUT, value=0)
            self._charge.init(Pin.OUT, value=0)
            self._driven = 0
            return PIN_TAKEN
        return SHORT_CUT if self._latch and self._latch[1].value() else 0

    def look_back(self) -> int:
        return 1

    def _sample(self, adc: ADC) -> int:
        return (adc.read_u16() + adc.read_u16()) >> 2

    def drive(self, charge: bool, discharge: bool, armed: bool) -> None:
        # Disarming clears the latch, which would turn the FET on again if its pin were still high.
        if not discharge:
            self._discharge.value(0)
        if self._latch:
            self._latch[0].value(armed)
        self._charge.value(charge)
        self._discharge.value(discharge)
        self._driven = charge + 2 * discharge

    def pull(self, way: int) -> None:
        if self._pull_down:
            self._pull_down.value(0)  # never both at once
        if self._pull_up:
            self._pull_up.value(way == PULL_UP)
        if self._pull_down and way == PULL_DOWN:
            self._pull_down.value(1)

    def cut(self) -> None:
        self._discharge.value(0)
        self._charge.value(0)
        self._driven = 0

    def feed(self) -> None:
        self._watchdog.feed()

    def recover(self) -> None:
        pass


DRIVER = PortableDriver
