"""Reads and writes the event log's file. The board unloads this code between saves."""

from cellguard import store
from cellguard.eventlog import LENGTH, PATH, VERSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellguard.eventlog import EventLog


def load(log: "EventLog") -> None:
    try:
        if data := store.load(PATH, VERSION):
            rows = [tuple(map(int, row[:6])) + (str(row[6]),) for row in data["events"] if len(row) == 7]
            log.boot, log.watchdog_resets = int(data["boot"]), int(data["watchdog_resets"])
            log.fields = [field for row in rows[-LENGTH:] for field in row]
    except store.NewerVersionError as error:
        log.writable = False
        log.problem = str(error)
    except (ValueError, TypeError, KeyError):
        store.set_aside(PATH)
    except OSError as error:
        log.problem = repr(error)


def save(log: "EventLog") -> None:
    """A full filesystem is reported, but is no reason to stop protecting."""
    data = {
        "version": VERSION,
        "boot": log.boot,
        "watchdog_resets": log.watchdog_resets,
        "events": log.rows(),
    }
    try:
        store.save(PATH, data)
        log.problem = ""
    except OSError as error:
        log.problem = repr(error)
