"""What the console's lines of JSON mean. It needs no serial port, so a browser can use it too."""

from typing import Any, NamedTuple

from cellguard.events import Event

Message = dict[str, Any]


class Sample(NamedTuple):
    """The readings are None while the protector is stopped, and the current also with no sense input."""

    time_us: int
    state: int
    cell_mv: int | None
    vm_mv: int | None
    sense_mv: int | None
    current_ma: int | None  # positive while charging


def printable(text: object) -> str:
    return "".join(character if character.isprintable() else "?" for character in str(text))


def sample_from(message: Message) -> Sample:
    readings = (message[name] for name in ("cell_mv", "vm_mv", "sense_mv", "current_ma"))
    return Sample(int(message["time_ms"]) * 1000, int(message["state"]), *readings)


def event_from(message: Message) -> Event:
    return Event(
        int(message["time_ms"]) * 1000,
        int(message["state"]),
        message["cell_mv"],
        message["vm_mv"],
        message["sense_mv"],
        printable(message["cause"]),
        message["boot"],
    )
