"""`machine`, with sleeps that turn the gates off first. boot.py puts it in the place of the built-in one.

A sleeping chip holds its pins, and stops all that would have cut them.
"""

import machine as _machine
from machine import *  # noqa: F403

import cellguard


def lightsleep(*time_ms: int) -> None:  # type: ignore[no-redef]
    """Faults stay latched, and the gates come back with the first readings after it."""
    service = cellguard.running()
    runtime = service.runtime if service else None
    if runtime:
        runtime.pause()
    try:
        _machine.lightsleep(*time_ms)
    finally:
        if runtime and not runtime.error:
            runtime.resume()


def deepsleep(*time_ms: int) -> None:  # type: ignore[no-redef]
    if service := cellguard.running():
        service.stop("deep sleep")
    _machine.deepsleep(*time_ms)
