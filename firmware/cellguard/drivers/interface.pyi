"""The one interface between the runtime and a platform. Only the type checker reads this file."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any, Protocol

class Driver(Protocol):
    """Made from the board's wiring. What the tick calls must not allocate.

    A block is four slots, with one reading of cell, vm and sense (vm again if there is none) among them, in
    counts: 0 to 32768 at the reference. Most drivers take one block at each tick.
    """

    tick_us: int
    noise_counts: tuple[int, int, int]  # RMS, in one block
    zero_error_mv: int  # the most that an uncalibrated sense input reads with no current
    hang_ms: int | None  # set before `open`: how long the tick may be held up. None leaves it to the driver
    quick_hang_ms: int | None  # what that is when no other program runs
    short_cut_by: str  # "tick", "guard" (timed in hardware) or "latch" (a comparator on the board)
    wakes: bool  # `wake_in` works
    blocks: array[int]  # of type "H", newest first

    @property
    def slots(self) -> Sequence[int]:
        """Those of cell, vm and sense."""

    @property
    def block_us(self) -> int:
        """How long before its end a block's news began: half a tick, where each tick takes one."""

    @property
    def lag_us(self) -> int:
        """From the newest block to the gates."""

    @property
    def counts(self) -> Sequence[int]:
        """The present reading, to show. It may be steadier than a block, and may allocate."""

    def open(self, short_count: int, short_us: int) -> None:
        """Claim the hardware, with the gates off. A short is `short_count` or more for `short_us`."""

    def close(self) -> None:
        """Give the hardware back, after `pause`."""

    def resume(self, tick: Callable[[Any], None]) -> None:
        """Start the watchdog, and call `tick` every `tick_us`."""

    def wake_in(self, delay_us: int) -> None:
        """Call `tick` once more, at that time."""

    def pause(self) -> None:
        """Turn both gates off, then stop the ticks and the watchdog."""

    def read(self) -> int:
        """Refresh the newest block, and return SHORT_CUT, STALL_CUT, ADC_FAILED and PIN_TAKEN as bits."""

    def look_back(self, gap_us: int) -> int:
        """Fill in the blocks between the last two reads, which were so far apart. Return their number."""

    def drive(self, charge: bool, discharge: bool, armed: bool) -> None:
        """Set the gates. While `armed`, hardware may cut a short by itself."""

    def pull(self, way: int) -> None:
        """Set the pull on vm."""

    def cut(self) -> None:
        """Both gates off, by the shortest way."""

    def feed(self) -> None:
        """A tick is complete: hold off the watchdog."""

    def recover(self) -> None:
        """Restart an ADC that has failed. Called from the main loop."""
