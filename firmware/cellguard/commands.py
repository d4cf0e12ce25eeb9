"""The console's rarer commands. The board loads this for one command, and unloads it afterwards."""

import time

from cellguard import parts, settings, store
from cellguard.scale import Scale

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellguard.console import Console, Message


def answer(console: "Console", words: "list[str]") -> "Message":
    """The reply to a command. ValueError says what is wrong with it."""
    name, arguments = words[0], words[1:]
    if name not in _COMMANDS:
        raise ValueError("unknown command: try help")
    command, counts, usage = _COMMANDS[name]
    if len(arguments) not in counts:
        raise ValueError(f"usage: {name}{usage}")
    reply: Message = command(console, *arguments)
    reply.setdefault("type", "ok")
    return reply


def _number(word: str, low: int, high: int) -> int:
    digits = word[1:] if word.startswith("-") else word
    if not digits.isdigit() or not low <= int(word) <= high:
        raise ValueError(f"expected a whole number from {low} to {high}")
    return int(word)


def _configure(console: "Console", **changes: "Any") -> "Message":
    """Store new settings and restart on them. Settings that are refused change nothing."""
    damaged = False
    try:
        stored = settings.load()
    except store.NewerVersionError:
        raise
    except ValueError:
        stored, damaged = settings.Settings(), True
    changed = stored.replace(**changes)
    console.service.stop("new settings")
    try:
        if damaged:
            store.set_aside(settings.PATH)
        store.save(settings.PATH, changed.data)
    finally:
        _start(console)
    return console.status()


def _start(console: "Console") -> None:
    console.service.start()
    time.sleep_ms(5)  # for the first readings


def _help(_console: "Console") -> "Message":
    return {"commands": sorted(name + _COMMANDS[name][2] for name in _COMMANDS)}


def _stream(console: "Console", period: str) -> "Message":
    console.stream_ms = 0 if period == "off" else _number(period, 20, 3_600_000)
    return {}


def _part(console: "Console", name: str = "") -> "Message":
    if name:
        return _configure(console, part=parts.find(name).name)
    part = settings.load().part
    return {"part": part and part.to_dict(), "parts": parts.names()}


def _lock(console: "Console", switch: str) -> "Message":
    if switch not in ("on", "off"):
        raise ValueError("expected on or off")
    return _configure(console, first_connection_lock=switch == "on")


def _raw(console: "Console", ticks: str = "200") -> "Message":
    """Mean readings on the nominal values, whatever the calibration."""
    count = _number(ticks, 1, 2000)
    service = console.service
    if not service.runtime:
        raise ValueError("not running: " + service.cause)
    totals = [0, 0, 0]
    for _ in range(count):
        time.sleep_ms(1)
        for index, reading in enumerate(service.runtime.driver.counts):
            totals[index] += reading
    return {
        channel + "_uv": Scale(service.board, channel).to_uv(total / count)
        for channel, total in zip(settings.CHANNELS, totals)
        if channel in service.board["adc"]
    }


def _calibrate(console: "Console", *words: str) -> "Message":
    board = console.service.board
    calibration: Message = {"board": board["name"]}
    if len(words) > 1:
        calibration.update(settings.load().corrections(board["name"]))
        for at in range(0, len(words), 3):
            if words[at] not in board["adc"]:
                raise ValueError("this board has no such channel")
            calibration[words[at]] = [_number(word, -9_999_999, 9_999_999) for word in words[at + 1 : at + 3]]
    elif words[0] != "clear":
        raise ValueError("expected clear, or a channel and two numbers")
    return _configure(console, calibration=calibration)


def _selftest(console: "Console", ticks: str = "1000") -> "Message":
    from cellguard.selftest import measure

    count = _number(ticks, 10, 10_000)
    console.service.stop("self-test")
    try:
        return measure(console.service.board, count)
    finally:
        _start(console)


def _restart(console: "Console") -> "Message":
    console.service.stop("restart asked for")
    _start(console)
    return console.status()


# The function, how many words may follow the name, and what they are.
_COMMANDS: "dict[str, tuple[Any, tuple[int, ...], str]]" = {
    "help": (_help, (0,), ""),
    "status": (None, (), ""),  # the console answers these two itself
    "events": (None, (), ""),
    "stream": (_stream, (1,), " MS|off"),
    "part": (_part, (0, 1), " [NAME]"),
    "lock": (_lock, (1,), " on|off"),
    "raw": (_raw, (0, 1), " [TICKS]"),
    "calibrate": (_calibrate, (1, 3, 6, 9), " clear|CHANNEL GAIN_PPM OFFSET_UV ..."),
    "selftest": (_selftest, (0, 1), " [TICKS]"),
    "restart": (_restart, (0,), ""),
}
