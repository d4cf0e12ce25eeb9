"""The latest events, kept across resets."""

from cellguard.compat import const
from cellguard.events import Event

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PATH = "/cellguard-events.json"
VERSION = const(1)
LENGTH = const(32)
_SAVE_INTERVAL_MS = const(600_000)  # on average, however much the pack chatters
_SAVE_BURST = const(6)


class EventLog:
    """A row is [boot, time_ms, state, cell_mv, vm_mv, sense_mv, cause]. `boot` counts the starts."""

    def __init__(self) -> None:
        self.rows: list[list[Any]] = []
        self.boot = 0
        self.watchdog_resets = 0  # in a row
        self.unsaved = False
        self.problem = ""  # why the file is not up to date
        self._writable = True
        self._paid_until_ms = 0
        from cellguard import store

        try:
            self._restore(store.load(PATH, VERSION))
        except store.NewerVersionError as error:
            self._writable = False
            self.problem = str(error)
        except (ValueError, TypeError, KeyError):
            store.set_aside(PATH)
        except OSError as error:
            self.problem = repr(error)

    def _restore(self, data: "dict[str, Any] | None") -> None:
        if data:
            rows = [
                [int(value) for value in row[:6]] + [str(row[6])] for row in data["events"] if len(row) == 7
            ]
            self.boot, self.watchdog_resets = int(data["boot"]), int(data["watchdog_resets"])
            self.rows = rows[-LENGTH:]

    def add(self, event: Event) -> None:
        event.boot = self.boot
        if len(self.rows) >= LENGTH:
            self.rows.pop(0)
        self.rows.append(
            [
                self.boot,
                event.time_us // 1000,
                event.state,
                event.cell_mv,
                event.vm_mv,
                event.sense_mv,
                event.cause,
            ]
        )
        self.unsaved = True

    def events(self) -> "list[Event]":
        return [Event(row[1] * 1000, row[2], row[3], row[4], row[5], row[6], row[0]) for row in self.rows]

    def may_save(self, now_ms: int) -> bool:
        """Whether there is news, and the flash has not been written too often of late."""
        return self.unsaved and self._paid_until_ms - now_ms < _SAVE_BURST * _SAVE_INTERVAL_MS

    def save(self, now_ms: int) -> None:
        """Only with both gates off. A full filesystem is reported, but is no reason to stop protecting."""
        from cellguard import store

        self.unsaved = False
        self._paid_until_ms = max(self._paid_until_ms, now_ms) + _SAVE_INTERVAL_MS
        if not self._writable:
            return
        data = {
            "version": VERSION,
            "boot": self.boot,
            "watchdog_resets": self.watchdog_resets,
            "events": self.rows,
        }
        try:
            store.save(PATH, data)
            self.problem = ""
        except OSError as error:
            self.problem = repr(error)
