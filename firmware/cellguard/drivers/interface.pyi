"""The one interface between the runtime and a platform. Only the type checker reads this file."""

from collections.abc import Callable
from typing import Any, Protocol

class Driver(Protocol):
    """Made from the board's wiring. `read`, `drive`, `cut`, `feed` and `rest` must not allocate."""

    tick_us: int
    hang_ms: int | None  # set before `open`: how long the tick may be held up. None leaves it to the driver
    quick_hang_ms: int | None  # what that is when no other program runs
    short_cut_by: str  # "tick", "guard" (timed in hardware) or "latch" (a comparator on the board)
    counts: list[int]  # cell, vm and sense (vm again if there is none), from 0 to 32768 at the reference

    def open(self, short_count: int, short_us: int) -> None:
        """Claim the hardware, with the gates off. A short is `short_count` or more for `short_us`."""

    def close(self) -> None:
        """Give the hardware back, after `pause`."""

    def resume(self, tick: Callable[[Any], None]) -> None:
        """Start the watchdog, and call `tick` every `tick_us`."""

    def pause(self) -> None:
        """Turn both gates off, then stop the ticks and the watchdog."""

    def read(self) -> int:
        """Refresh `counts`, and return SHORT_CUT, STALL_CUT and ADC_FAILED as bits."""

    def drive(self, charge: bool, discharge: bool, pull: int, armed: bool) -> None:
        """Set the gates and the vm pull. While `armed`, hardware may cut a short by itself."""

    def cut(self) -> None:
        """Both gates off, by the shortest way."""

    def feed(self) -> None:
        """A tick is complete: hold off the watchdog."""

    def rest(self, asleep: bool) -> None:
        """Sample less often while the part sleeps."""

    def slow_clock(self, slow: bool) -> None:
        """Lower the CPU's clock. Called from the main loop, and only when no other program runs."""

    def recover(self) -> None:
        """Restart an ADC that has failed. Called from the main loop."""
