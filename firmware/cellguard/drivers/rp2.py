"""The RP2040 and RP2350: the ADC runs free, and PIO cuts a short or a stall with no CPU involved."""

from machine import WDT, Timer

from cellguard.compat import const
from cellguard.drivers.portable import PortableDriver
from cellguard.drivers.rp2_adc import BLOCK_US, FRAME_US, Sampler, frame_slots
from cellguard.drivers.rp2_guard import Guard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_HANG_MS = const(40)


class Rp2Driver(PortableDriver):
    tick_us = 800  # the ring lasts 1024 us
    wakes = True
    block_us = BLOCK_US
    lag_us = 300
    noise_counts = (11, 11, 11)  # of four samples at 8.7 effective bits
    quick_hang_ms = 8
    short_cut_by = "guard"

    def __init__(self, board: "dict[str, Any]") -> None:
        super().__init__(board)
        wiring = board["adc"]
        self._gpios = [wiring.get(name, wiring["vm"])["gpio"] for name in ("cell", "vm", "sense")]
        self.slots = frame_slots(self._gpios)
        self._extra_tick: Any = Timer(-1)  # the stubs lack `period` beside `tick_hz`

    def open(self, short_count: int, short_us: int) -> None:
        # A short begins half a frame before its first sample, on average, and is cut 1 us after its last.
        samples = max(1, (short_us + FRAME_US - 1) // FRAME_US)
        chip = self.board["chip"]
        self._guard = Guard(chip, self.board["gates"], short_count >> 3, samples, self.hang_ms or _HANG_MS)
        try:
            self._sampler = Sampler(chip, self._gpios, self._guard)
        except BaseException:
            self._guard.close()
            raise
        self.blocks = self._sampler.blocks
        self._bind(WDT(timeout=self._watchdog_ms()))
        self.pause()
        self._quieten_regulator()

    def _bind(self: "Any", watchdog: WDT) -> None:
        """The tick calls these directly: a method of ours in between would cost a quarter more CPU."""
        self.read, self.look_back = self._sampler.read, self._sampler.look_back
        self.drive, self.feed = self._guard.drive, watchdog.feed

    @property
    def counts(self) -> "list[int]":
        return self._sampler.mean()

    def close(self) -> None:
        super().close()
        self._sampler.close()
        self._guard.close()

    def resume(self, tick: "Callable[[Any], None]") -> None:
        # The dead-man timer ran out during the pause, and a sleep may have upset the ADC. Neither is news.
        self.read()
        self.recover()
        self._tick = tick
        super().resume(tick)

    def wake_in(self, delay_us: int) -> None:
        self._extra_tick.init(
            mode=Timer.ONE_SHOT, period=max(1, delay_us), tick_hz=1_000_000, callback=self._tick, hard=True
        )

    def pause(self) -> None:
        super().pause()
        self._extra_tick.deinit()

    def _watchdog_ms(self) -> int:
        """The dead-man timer has seen to the gates, so this can outlast a flash erase."""
        return max(1000, (self.hang_ms or 0) + 100)

    def cut(self) -> None:
        self._guard.drive(False, False, False)

    def recover(self) -> None:
        self._sampler.recover()


DRIVER = Rp2Driver
