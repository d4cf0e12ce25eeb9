"""Every way in which `cellguard run` can be told to end, since the adapter's pins outlive the program."""

import contextlib
import ctypes
import signal
from collections.abc import Callable, Iterator

# Ctrl-Z too: a suspended program would leave the gates on.
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_CONSOLE_EVENTS = {2: "the console was closed", 5: "the user logged off", 6: "Windows shut down"}


@contextlib.contextmanager
def requests_to_end(turn_off: Callable[[], None]) -> Iterator[list[str]]:
    """Gives the names of those that have come. None interrupts, so none can stop the gates going off.

    `turn_off` is called, from another thread, for those that leave the program no time to act.
    """
    caught: list[str] = []
    with _signals(caught), _console_events(caught, turn_off):
        yield caught


@contextlib.contextmanager
def _signals(caught: list[str]) -> Iterator[None]:
    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    before = {
        number: signal.signal(number, lambda number, _: caught.append(signal.Signals(number).name))
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _console_events(caught: list[str], turn_off: Callable[[], None]) -> Iterator[None]:
    """Windows ends the process as soon as the handler returns, before Python's own handlers can run."""
    windows = getattr(ctypes, "windll", None)
    if windows is None:
        yield
        return

    def handle(event: int) -> bool:
        if event not in _CONSOLE_EVENTS:
            return False  # Ctrl-C and Ctrl-Break go on to become signals
        caught.append(_CONSOLE_EVENTS[event])
        turn_off()
        return True

    handler = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint32)(handle)
    if not windows.kernel32.SetConsoleCtrlHandler(handler, True):
        raise OSError("Windows will not say when the console closes, which would leave the gates on")
    try:
        yield
    finally:
        windows.kernel32.SetConsoleCtrlHandler(handler, False)
