"""Times that are not plain numbers: h:mm:ss, and dates with a time of day."""

import datetime
import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cellguard_tools.errors import UserError
from cellguard_tools.logs import series
from cellguard_tools.logs.numbers import Array, is_number
from cellguard_tools.logs.series import Series

# Days come as "2d 03:04:05", "2 days, 03:04:05", "2-03:04:05", "2.03:04:05" or "2:03:04:05".
_CLOCK = re.compile(
    r"(?:(\d{1,5})(?: ?d(?:ays?)?,? *|[-. ]|:(?=\d+:\d+:\d\d(?!\d))))??"
    r"(\d{1,9}):(\d{1,2})(?::(\d{1,5}))?(?:[.,:](\d{1,20}))? ?([AP]M)?",
    re.IGNORECASE,
)
_PLAIN_CLOCKS = re.compile(r"(?: ?[0-9]{1,9}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,20})?\n)++")
_LETTERED = re.compile(
    r"(?=.*[dhm].*\d)(?:(\d{1,5})d ?)?(?:(\d{1,5})h ?)?(?:(\d{1,5})m(?:in)? ?)?(?:(\d{1,5}(?:\.\d+)?)s)?"
)
_TIME_OF_DAY = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d?)(?:[.,:](\d{1,20}))?)?\s?([AP]M)?(?: ?([+-]\d\d):?(\d\d)?$)?", re.IGNORECASE
)
_DATE_CHARACTERS = re.compile(r"[\w\s./,-]+")
_NUMBER_IN_THREE_PIECES = re.compile(r"\s*[\d.]*(,\d*)+\s*|[^a-zA-Z]*[eE][-+]?\d+")  # 1,5,10 or 1.5e-10
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LONGEST = 60
_DAY_S = 86_400
_SLOT_S = 4 * _DAY_S  # holds any time of day in any time zone


def kind(text: str) -> str:
    """One of "number", "clock", "stamp" and "date"; empty for anything else."""
    text = text.strip()
    if not text or len(text) > _LONGEST:
        return ""
    time_of_day = _TIME_OF_DAY.search(text)
    if time_of_day and not math.isnan(_clock_s(text, 1)):
        return "clock"
    if _readings(_without(time_of_day, text)):
        return "stamp" if time_of_day else "date"
    if is_number(text):
        return "number"
    return "" if math.isnan(_clock_s(text, 1)) else "clock"


def has_two_fields(text: str) -> bool:
    """Whether a clock reads like 12:34, which may be h:mm or m:ss."""
    return bool(re.fullmatch(r"\d+:\d\d?", text.strip()))


def second_of_day(text: str) -> float:
    """Of a stamp or a clock; a plain number is itself."""
    if match := _TIME_OF_DAY.search(text):
        return (int(match[1]) * 60 + int(match[2])) * 60 + float(f"{match[3] or 0}.{match[4] or 0}")
    return float(text) if re.fullmatch(r"\d+(\.\d+)?", text) else math.nan


def parse_clocks(texts: Sequence[str], last_field_s: int = 1) -> Array:
    """Seconds. `last_field_s` is 60 where 12:34 means h:mm."""
    if (seconds := _plain_clocks_s(texts)) is not None:
        return seconds
    return np.array([_clock_s(text.strip(), last_field_s) for text in texts], float)


def _plain_clocks_s(texts: Sequence[str]) -> Array | None:
    """The quick way, if every one is a plain h:mm:ss."""
    joined = "\n".join(texts)
    if not _PLAIN_CLOCKS.fullmatch(joined + "\n"):
        return None
    fields = np.fromstring(joined.replace(":", " "), sep=" ").reshape(-1, 3)
    seconds: Array = fields[:, 0] * 3600 + fields[:, 1] * 60 + fields[:, 2]
    return seconds if len(seconds) == len(texts) else None


def _clock_s(text: str, last_field_s: int) -> float:
    if not (match := _CLOCK.fullmatch(text)):
        if not (lettered := len(text) <= _LONGEST and _LETTERED.fullmatch(text)):
            return math.nan
        return sum(float(it or 0) * s for it, s in zip(lettered.groups(), (_DAY_S, 3600, 60, 1), strict=True))
    days, first, second, third, fraction, half = match.groups()
    whole = (_hour(first, half) * 60 + int(second)) * (
        60 if third or half else 1 if fraction else last_field_s
    )
    return int(days or 0) * _DAY_S + whole + float(f"{third or 0}.{fraction or 0}")


def _hour(digits: str, half: str | None) -> int:
    return int(digits) if not half else int(digits) % 12 + (12 if half[0] in "pP" else 0)


def _without(match: re.Match[str] | None, text: str) -> str:
    return f"{text[: match.start()]} {text[match.end() :]}" if match else text


@lru_cache(maxsize=4096)
def _readings(date: str) -> dict[str, int]:
    """The day number that this date has in each order of day, month and year that makes sense of it."""
    if not _DATE_CHARACTERS.fullmatch(date) or _NUMBER_IN_THREE_PIECES.fullmatch(date):
        return {}
    fields = [
        word for word in re.findall(r"[0-9]+|[a-z]+", date.lower()) if word[0] < "a" or word[:3] in _MONTHS
    ]
    if len(fields) != 3:
        return {}
    readings = {}
    for order in ("dmy", "mdy", "ymd"):
        day, month, year = (fields[order.index(letter)] for letter in "dmy")
        if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
            continue
        try:
            month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            full_year = int(year) + (2000 if len(year) == 2 else 0)
            readings[order] = datetime.date(full_year, month_number, int(day)).toordinal()
        except ValueError:
            continue
    return readings


class Calendar:
    """Reads date-time stamps. Whether 01/02 is in January may show only at the end of the file, so
    `parse` gives each date a slot of its own, and `resolve` moves the slots to their real days."""

    def __init__(self) -> None:
        self._slots: dict[str, int] = {}

    def parse(self, texts: Sequence[str]) -> Array:
        mark = "T" if texts[0][10:11] == "T" else " "
        dates, _, clocks = zip(*(text.removesuffix("Z").rpartition(mark) for text in texts), strict=True)
        seconds = _plain_clocks_s(clocks)
        if seconds is None or seconds.max() > _DAY_S:
            return np.array([self._slotted_s(text.strip()) for text in texts], float)
        midnights_s = {date: self._slotted_s(f"{date.strip()}{mark}00:00") for date in dict.fromkeys(dates)}
        seconds += np.fromiter(map(midnights_s.__getitem__, dates), float, len(dates))
        return seconds

    def _slotted_s(self, text: str) -> float:
        match = _TIME_OF_DAY.search(text)
        date = _without(match, text)  # a spreadsheet leaves out the time at midnight
        slot = self._slots.get(date)
        if slot is None:
            if len(text) > _LONGEST or not _readings(date):
                return math.nan
            slot = self._slots[date] = len(self._slots)
        start_s = slot * _SLOT_S + _DAY_S
        if not match:
            return start_s
        hour, minute, second, fraction, half, zone_h, zone_min = match.groups()
        minutes = _hour(hour, half) * 60 + int(minute)
        if zone_h:
            minutes -= int(zone_h) * 60 + int(zone_h[0] + (zone_min or "0"))
        if not -1440 < minutes < 2880:
            return math.nan
        return start_s + minutes * 60 + float(f"{second or 0}.{fraction or 0}")

    def resolve(self, slotted_s: Series, order: str | None, warnings: list[str]) -> Series:
        """Seconds from the first date's midnight."""
        dates = list(self._slots)
        days, used = np.zeros(len(dates)), np.zeros(len(dates), bool)
        for rows in series.blocks(slotted_s):
            used[(slotted_s[rows] / _SLOT_S).astype(int)] = True
        days[used] = _days([dates[slot] for slot in np.flatnonzero(used)], order, warnings)

        def seconds(piece_s: Array) -> Array:
            slots = (piece_s / _SLOT_S).astype(int)
            return np.asarray(piece_s - slots * _SLOT_S - _DAY_S + days[slots] * _DAY_S)

        return series.derived(seconds, slotted_s)


def _days(dates: list[str], order: str | None, warnings: list[str]) -> tuple[int, ...]:
    """Days from the first of `dates`, which are in the file's order."""
    choices = {
        each: tuple(_readings(date)[each] - _readings(dates[0])[each] for date in dates)
        for each in ([order] if order else ["dmy", "mdy", "ymd"])
        if all(each in _readings(date) for date in dates)
    }
    if not choices:
        which = f"the order {order}" if order else "one order of day, month and year"
        raise UserError(f"the dates from {dates[0].strip()!r} on do not all fit {which}")
    if len(set(choices.values())) == 1:
        return next(iter(choices.values()))
    unbroken = [each for each, days in choices.items() if np.abs(np.diff(days)).max() <= 1]
    examples = f"dates such as {dates[0].strip()!r} and {dates[-1].strip()!r}"
    if len(unbroken) != 1:
        raise UserError(f"{examples} could be {' or '.join(choices)}: say which with --date-order")
    warnings.append(
        f"{examples} were read as {unbroken[0]}, which leaves no gap; --date-order overrides that"
    )
    return choices[unbroken[0]]
