"""A real board, read through its console by one thread, and shown to every tab."""

import threading
from collections.abc import Callable
from typing import Self

from cellguard_tools.device.link import Link
from cellguard_tools.errors import UserError
from cellguard_tools.lab.logbook import Json
from cellguard_tools.lab.recording import PERIOD_MS, Feed, Recording

__all__ = ["BoardFeed", "Recording"]

_RETRY_S = 0.5


class BoardFeed(Feed):
    """Entering connects, or raises UserError. A board that is lost after that is waited for."""

    def __init__(self, port: str, say: Callable[[str], None]) -> None:
        super().__init__()
        self._port, self._say = port, say
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def __enter__(self) -> Self:
        self._link = Link(self._port)
        try:
            self._begin()
        except BaseException:
            self._link.close()
            raise
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(2)  # it may be waiting on a silent port, which must not hold up the exit

    def view(self, trip: int | None) -> Json:
        with self._lock:
            return super().view(trip)

    def _begin(self) -> None:
        link = self._link
        part, status = link.part(), link.status
        if not part:
            raise UserError(f"the board on {link.device} has no part set: run `cellguard flash`")
        earlier = link.logged_events()
        link.start_stream(PERIOD_MS)
        with self._lock:
            self._record(link.device, status, part, earlier)

    def _follow(self) -> None:
        with self._link:
            while not self._closing.is_set():
                try:
                    self._find_again() if self._trouble else self._receive()
                except UserError as error:
                    if not self._trouble:
                        self._trouble = f"Lost the board: {error}. Waiting for it to come back."
                        self._say(self._trouble)
                    self._closing.wait(_RETRY_S)

    def _find_again(self) -> None:
        self._link.reconnect()
        self._begin()
        self._say("The board is back.")

    def _receive(self) -> None:
        item = self._link.receive(0.1)
        if self._has_restarted(item):
            self._begin()
        elif item and self._recording:
            with self._lock:
                self._recording.add(item)
