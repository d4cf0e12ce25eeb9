"""The RP2040 and RP2350: the ADC runs free, and PIO cuts a short or a stall with no CPU involved."""

from cellguard.drivers import ADC_FAILED
from cellguard.drivers.portable import PortableDriver
from cellguard.drivers.rp2_adc import FRAME_US, Sampler
from cellguard.drivers.rp2_guard import Guard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class Rp2Driver(PortableDriver):
    short_cut_by = "guard"

    def open(self, short_count: int, short_us: int) -> None:
        wiring = self.board["adc"]
        gpios = [wiring.get(name, wiring["vm"])["gpio"] for name in ("cell", "vm", "sense")]
        # A short begins half a frame before its first sample, on average, and is cut 1 us after its last.
        samples = max(1, (short_us + FRAME_US - 1) // FRAME_US)
        self._failed = False
        self._guard = Guard(self.board["gates"], short_count >> 3, samples)
        try:
            self._sampler = Sampler(self.board["chip"], gpios, self._guard.sample_address)
        except BaseException:
            self._guard.close()
            raise

    def close(self) -> None:
        super().close()
        self._sampler.close()
        self._guard.close()

    def resume(self, tick: "Callable[[Any], None]") -> None:
        self._guard.feed()
        self._guard.poll()  # it ran out during the pause, which is no news
        super().resume(tick)

    def read(self) -> int:
        trouble = self._guard.poll()
        if not self._sampler.read(self.counts):
            trouble |= ADC_FAILED
        if trouble and trouble & ADC_FAILED:
            self._failed = True
        return trouble

    def drive(self, charge: bool, discharge: bool, pull: int, armed: bool) -> None:
        self._guard.drive(charge, discharge, armed)
        self._pull(pull)

    def cut(self) -> None:
        self._guard.drive(False, False, False)

    def feed(self) -> None:
        self._guard.feed()
        self._watchdog.feed()

    def rest(self, asleep: bool) -> None:
        self._sampler.slow(asleep)

    def slow_clock(self, slow: bool) -> None:
        # The dead-man timer runs on this clock, so it must count less before the clock slows.
        if slow:
            self._guard.count_for_slow_clock(True)
        super().slow_clock(slow)
        self._guard.count_for_slow_clock(slow)

    def recover(self) -> None:
        if self._failed:
            self._failed = False
            self._sampler.restart()


DRIVER = Rp2Driver
