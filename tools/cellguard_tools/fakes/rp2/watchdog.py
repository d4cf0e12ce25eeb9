"""The watchdog's registers, of which REASON and the scratch words outlive the resets that it makes."""

from cellguard_tools.fakes.hardware import Hardware
from cellguard_tools.fakes.memory import Block
from cellguard_tools.fakes.rp2.layout import Layout

_CTRL, _LOAD, _REASON, _SCRATCH0, _SCRATCH4 = 0x00, 0x04, 0x08, 0x0C, 0x1C
_ENABLE = 1 << 30
_LONGEST = 0xFFFFFF
_TIMED_OUT, _FORCED = 1, 2
_REASONS = {"power_on": 0, "watchdog": _TIMED_OUT, "reset": _FORCED, "uf2": _TIMED_OUT}
_ARMED_BY_A_PROGRAM = 0x6AB73121  # the SDK's mark, which its reboots and the boot ROM's wipe


class Watchdog(Block):
    def __init__(self, hardware: Hardware, layout: Layout) -> None:
        self._countdown, self._counts_per_us = hardware.watchdog, layout.watchdog_counts_per_us
        self._scratch = dict.fromkeys(range(_SCRATCH0, _SCRATCH0 + 32, 4), 0)
        self._load = self._timeout = self.reason = 0
        self._enabled = False

    def reset(self, cause: str) -> None:
        self.reason = _REASONS[cause]
        if cause == "power_on":
            self._scratch = dict.fromkeys(self._scratch, 0)
        elif cause != "watchdog":
            self._scratch[_SCRATCH4] = 0
        elif not self._enabled:  # a test asks for this reset, so take it that a program had armed it
            self._scratch[_SCRATCH4] = _ARMED_BY_A_PROGRAM
        self._enabled = False

    def enable(self, timeout_ms: int) -> None:
        """`machine.WDT(timeout=...)`."""
        longest_ms = _LONGEST // (1000 * self._counts_per_us)
        if not 0 <= timeout_ms <= longest_ms:
            raise ValueError(f"timeout exceeds {longest_ms}")
        self._scratch[_SCRATCH4] = _ARMED_BY_A_PROGRAM
        self._timeout, self._enabled = timeout_ms * 1000 * self._counts_per_us, True
        self.feed()

    def feed(self) -> None:
        self.write(_LOAD, self._timeout)

    def read(self, offset: int) -> int:
        return ({_CTRL: self._enabled * _ENABLE, _REASON: self.reason} | self._scratch)[offset]

    def write(self, offset: int, value: int) -> None:
        if offset == _LOAD:
            self._load = value & _LONGEST
            if self._enabled:
                self._countdown.start(self._load // self._counts_per_us)
        elif offset == _CTRL:
            was_enabled, self._enabled = self._enabled, bool(value & _ENABLE)
            if not self._enabled:
                self._countdown.stop()
            elif not was_enabled:
                self.write(_LOAD, self._load)
        elif offset in self._scratch:
            self._scratch[offset] = value
        else:
            raise KeyError(offset)
