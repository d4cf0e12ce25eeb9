"""The ESP32 family: a hardware timer with a soft callback, and the factory-calibrated ADC."""

from machine import ADC, Pin, Timer

from cellguard.drivers.portable import PortableDriver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class Esp32Driver(PortableDriver):
    slow_hz = 80_000_000  # any lower and the peripherals' clock would change too

    def _open_adc(self, pin: Pin) -> ADC:
        self._vref_mv: int = self.board["vref_mv"]
        return ADC(pin, atten=ADC.ATTN_11DB)

    def _start_timer(self, tick: "Callable[[Any], None]") -> Timer:
        return Timer(0, freq=1_000_000 // self.tick_us, callback=tick)

    def _sample(self, adc: ADC) -> int:
        # read_u16 is not corrected for the chip's own gain and curve. Two reads are what a tick affords.
        twice_mv = (adc.read_uv() + adc.read_uv()) // 1000
        return (twice_mv << 14) // self._vref_mv


DRIVER = Esp32Driver
