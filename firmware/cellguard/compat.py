"""What CPython lacks of MicroPython."""

import time


def const(value: int) -> int:
    """MicroPython's compiler folds `const(...)` by name, so only CPython ever calls this."""
    return value


TICKS_MASK = const(0x3FFFFFFF)  # MicroPython's tick counters wrap here


def _host_ticks(unit_ns: int) -> int:
    return int(getattr(time, "monotonic_ns")()) // unit_ns & TICKS_MASK  # noqa: B009


ticks_us = getattr(time, "ticks_us", lambda: _host_ticks(1_000))
ticks_ms = getattr(time, "ticks_ms", lambda: _host_ticks(1_000_000))
