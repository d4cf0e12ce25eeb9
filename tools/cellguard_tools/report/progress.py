"""Progress on standard error, for runs that turn out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_S = 1.0
_TERMINAL_EVERY_S, _FILE_EVERY_S = 0.2, 5.0


@contextmanager
def shown(what: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share done, from 0 to 1. A terminal's line is wiped at the end."""
    terminal = sys.stderr.isatty()
    due_s = time.monotonic() + _QUIET_S
    line = ""

    def report(share: float) -> None:
        nonlocal due_s, line
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + (_TERMINAL_EVERY_S if terminal else _FILE_EVERY_S)
            line = f"{what}: {share:4.0%}"
            print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if line and terminal:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)
