"""The latest events, kept across resets."""

from cellguard.compat import const
from cellguard.events import Event

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PATH = "/cellguard-events.json"
VERSION = const(1)
LENGTH = const(32)
_FIELDS = const(7)
_SAVE_INTERVAL_MS = const(600_000)  # on average, however much the pack chatters
_SAVE_BURST = const(6)


class EventLog:
    """A row is (boot, time_ms, state, cell_mv, vm_mv, sense_mv, cause). `boot` counts the starts."""

    def __init__(self) -> None:
        self.fields: list[Any] = []  # of all the rows in turn, which takes half the memory of tuples
        self.boot = 0
        self.watchdog_resets = 0  # in a row
        self.unsaved = False
        self.problem = ""  # why the file is not up to date
        self.writable = True  # it is not a newer version's
        self._paid_until_ms = 0
        from cellguard import eventfile

        eventfile.load(self)

    def add(self, event: Event) -> None:
        event.boot = self.boot
        del self.fields[: (1 - LENGTH) * _FIELDS]
        time_ms = event.time_us // 1000
        self.fields += (
            self.boot,
            time_ms,
            event.state,
            event.cell_mv,
            event.vm_mv,
            event.sense_mv,
            event.cause,
        )
        self.unsaved = True

    def rows(self) -> "list[list[Any]]":
        return [self.fields[at : at + _FIELDS] for at in range(0, len(self.fields), _FIELDS)]

    def events(self) -> "list[Event]":
        return [Event(row[1] * 1000, row[2], row[3], row[4], row[5], row[6], row[0]) for row in self.rows()]

    def may_save(self, now_ms: int) -> bool:
        """Whether there is news, and the flash has not been written too often of late."""
        return self.unsaved and self._paid_until_ms - now_ms < _SAVE_BURST * _SAVE_INTERVAL_MS

    def save(self, now_ms: int) -> None:
        """Only with both gates off."""
        from cellguard import eventfile

        self.unsaved = False
        self._paid_until_ms = max(self._paid_until_ms, now_ms) + _SAVE_INTERVAL_MS
        if self.writable:
            eventfile.save(self)
