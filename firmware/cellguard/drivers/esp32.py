"""The ESP32 family: a hardware timer with a soft callback, and the factory-calibrated ADC."""

from machine import ADC, WDT, Pin, Timer

from cellguard.compat import const
from cellguard.drivers import ADC_FAILED
from cellguard.drivers.esp32_watchdog import SLOW_MS, Watchdog
from cellguard.drivers.portable import PortableDriver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_FULL_COUNT = const(1 << 15)
_BOTH_ON = const(3)


class Esp32Driver(PortableDriver):
    lag_us = 400
    noise_counts = (28, 20, 20)  # 4 mV in each read: a tick takes two of the cell, and four of what decides
    zero_error_mv = 80  # the bias comes from the rail, and the ADC's reference does not
    quick_hang_ms = 45
    _guard: "Watchdog | None" = None

    def open(self, short_count: int, short_us: int) -> None:
        super().open(short_count, short_us)
        # `read` is a fifth quicker, but lacks the chip's own curve, on which stored calibrations rest.
        self._reads = [adc.read_uv for adc in self._adcs + self._adcs[1:]][:3]
        self._vref_mv: int = self.board["vref_mv"]
        self._floor: int = self.board["rails_mv"][0] * _FULL_COUNT // self._vref_mv

    def _open_adc(self, pin: Pin) -> ADC:
        return ADC(pin, atten=ADC.ATTN_11DB)

    def resume(self, tick: "Callable[[Any], None]") -> None:
        self._guard = self._watchdog = Watchdog(self.board["chip"], self.hang_ms)
        self._timer = Timer(0, freq=1_000_000 // self.tick_us, callback=tick)

    def pause(self) -> None:
        super().pause()
        if self._guard:
            self._guard.stop_listening()

    def read(self) -> int:
        cell, vm, sense = self._reads
        try:
            cell_uv = cell() + cell()
            vm_uv = 4 * vm() if self._driven == _BOTH_ON else vm() + vm() + vm() + vm()  # it times releases
            sense_uv = sense() + sense() + sense() + sense()
        except OSError:
            return ADC_FAILED
        counts, vref_mv = self.blocks, self._vref_mv
        counts[0] = cell_uv // 1000 * (_FULL_COUNT // 2) // vref_mv
        counts[1] = vm_uv // 1000 * (_FULL_COUNT // 4) // vref_mv
        counts[2] = sense_uv // 1000 * (_FULL_COUNT // 4) // vref_mv
        # Up to MicroPython 1.28 a failed read gives 0. No pack pulls all three inputs that low.
        if counts[2] < self._floor and max(counts) < self._floor and len(self._adcs) > 2:
            return ADC_FAILED
        return self._check_pins()

    def cut(self) -> None:
        super().cut()
        WDT(timeout=SLOW_MS)  # a Ctrl-C has often landed in the tick, and `poll` needs time to pass it on


DRIVER = Esp32Driver
