"""`machine`, but the calls that stop the clocks turn the gates off first. See `guard_machine`.

A sleeping chip holds its pins, and stops all that would have cut them. A change of clock passes through one
so slow that a tick would never end.
"""

import machine as _machine

import cellguard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# For `import *`. An ESP32's `machine` is itself a Python module, which passes most names on to `umachine`.
__all__ = list(
    {name for each in (_machine, __import__("umachine")) for name in each.__dict__ if name[0] != "_"}
)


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


def freq(*hz: int) -> "Any":
    return _paused(_machine.freq, hz) if hz else _machine.freq()


def lightsleep(*time_ms: int) -> None:
    _paused(_machine.lightsleep, time_ms)


def deepsleep(*time_ms: int) -> None:
    if service := cellguard.running():
        service.stop("deep sleep")
    _machine.deepsleep(*time_ms)


def reset() -> None:
    """An ESP32 keeps its pins through this, until boot.py."""
    _paused(_machine.reset, ())


def __getattr__(name: str) -> object:
    return getattr(_machine, name)
