"""`machine`, but the calls that stop the clocks turn the gates off first. See `guard_machine`.

A sleeping chip holds its pins, and stops all that would have cut them. A change of clock passes through one
so slow that a tick would never end.
"""

import machine as _machine
from machine import *  # noqa: F403

import cellguard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _paused(call: "Any", arguments: "tuple[int, ...]") -> "Any":
    """Faults stay latched, and the gates come back with the first readings afterwards."""
    service = cellguard.running()
    runtime = service.runtime if service else None
    if runtime:
        runtime.pause()
    try:
        return call(*arguments)
    finally:
        if runtime:
            runtime.resume()


def freq(*hz: int) -> "Any":  # type: ignore[no-redef]
    return _paused(_machine.freq, hz) if hz else _machine.freq()


def lightsleep(*time_ms: int) -> None:  # type: ignore[no-redef]
    _paused(_machine.lightsleep, time_ms)


def deepsleep(*time_ms: int) -> None:  # type: ignore[no-redef]
    if service := cellguard.running():
        service.stop("deep sleep")
    _machine.deepsleep(*time_ms)


def reset() -> None:  # type: ignore[no-redef]
    """An ESP32 keeps its pins through this, until boot.py."""
    _paused(_machine.reset, ())


def __getattr__(name: str) -> object:
    """An ESP32's `machine` is itself a Python module that passes most names on, so `*` misses them."""
    return getattr(_machine, name)
