"""How near each protection came to tripping, and what a log cannot show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellguard import protector, rules
from cellguard.events import Event, fault_names
from cellguard.parts import Part
from cellguard.transition import CELL, SENSE
from cellguard_tools.logs import series
from cellguard_tools.logs.log import Log
from cellguard_tools.logs.numbers import Array
from cellguard_tools.logs.series import Series
from cellguard_tools.units import format_quantity


@dataclass(frozen=True)
class Detector:
    """A protection that trips when one signal stays past a threshold."""

    bit: int
    on_current: bool  # it reads sense; the others read the cell
    way: int  # 1 if it trips above the threshold, -1 if below
    threshold_mv: int
    delay_us: int

    @property
    def fault(self) -> str:
        return fault_names(self.bit)[0]


@dataclass(frozen=True)
class Margin:
    threshold_v: float
    delay_s: float
    peak_v: float  # the nearest, or furthest past, in any one row
    held_v: float | None  # the same for a level held through the delay; None in a log shorter than that
    margin_v: float | None  # from `held_v` to the threshold; negative past it
    longest_s: float  # the longest unbroken time past the threshold
    trips: int


def detectors(part: Part) -> list[Detector]:
    found = []
    for row in sorted(rules.transitions(part), key=lambda row: row.sets):
        if row.sets and row.delay_us and row.armed(0):
            signal, relation, level_mv = row.conditions[0]
            if signal in (CELL, SENSE):
                way = 1 if relation(level_mv + 1, level_mv) else -1
                found.append(Detector(row.sets, signal is SENSE, way, level_mv, row.delay_us))
    return found


class Held:
    """Follows a signal block by block, for the highest level that it stays at or above for a whole delay."""

    def __init__(self, column: Series, way: int, delay_us: int, threshold: float = np.inf) -> None:
        self.column, self.way = column, way
        self._delay_us, self._threshold = delay_us, threshold
        self.level = self.peak = -np.inf  # times `way`, as is the threshold
        self.longest_us = 0  # past the threshold
        self._past_since_us: int | None = None
        # Of the rows before: since when the signal has been at or above each level that is still unbroken.
        self._since_us, self._unbroken = np.empty(0, np.int64), np.empty(0)

    def add(self, time_us: NDArray[np.int64], levels: Array, peak: float) -> None:
        """`time_us` also has the time at which the last row ends."""
        self.peak = max(self.peak, peak)
        self._time_past(time_us, levels > self._threshold if peak > self._threshold else None)
        if peak <= self.level and not len(self._unbroken):
            return
        if len(self._unbroken):
            time_us, levels = np.append(self._since_us, time_us), np.append(self._unbroken, levels)
        if _longest_us(time_us, levels > self.level) >= self._delay_us:
            self.level = _held_level(time_us, levels, self._delay_us, self.level)
        spell = len(levels) - np.argmax(np.append(levels[::-1] <= self.level, True))
        floors = np.minimum.accumulate(levels[spell:][::-1])[::-1]
        rises = np.diff(floors, prepend=-np.inf) > 0
        self._since_us, self._unbroken = time_us[spell:-1][rises], floors[rises]

    def _time_past(self, time_us: NDArray[np.int64], past: NDArray[np.bool_] | None) -> None:
        since_us, self._past_since_us = self._past_since_us, None
        if past is not None:
            edges_us = time_us[series.edges(past)]
            if past[0] and since_us is not None:
                edges_us[0] = since_us
            self.longest_us = max(self.longest_us, int((edges_us[1::2] - edges_us[::2]).max()))
            self._past_since_us = edges_us[-2] if past[-1] else None


def follow(time_us: Series, followers: Iterable[Held]) -> None:
    """Show the whole log to all of them, in one pass."""
    followers = list(followers)
    for rows in series.blocks(time_us):
        times_us = time_us[rows.start : rows.stop + 1]
        if rows.stop >= len(time_us):
            times_us = np.append(times_us, times_us[-1])  # the last row lasts no time
        pieces: dict[tuple[int, int], tuple[Array, float]] = {}
        for held in followers:
            if (key := (id(held.column), held.way)) not in pieces:
                levels = held.way * held.column[rows]
                pieces[key] = levels, float(levels.max())
            held.add(times_us, *pieces[key])


def margins(log: Log, part: Part, events: Sequence[Event]) -> tuple[dict[str, Margin], float | None]:
    """For each protection that the part has and the log can judge; and the resistance above which the
    log's current would trip one."""
    sense_mv = _sense_mv(log, events)
    levels, currents = {}, {}
    for it in detectors(part):
        if (column := sense_mv if it.on_current else log.cell_mv) is not None:
            levels[it] = Held(column, it.way, it.delay_us, it.way * it.threshold_mv)
        if it.on_current and log.current_a is not None:
            currents[it] = Held(log.current_a, -it.way, it.delay_us)
    follow(log.time_us, [*levels.values(), *currents.values()])
    states = np.array([0, *(event.state for event in events)])
    begun = states[1:] & ~states[:-1]
    found = {
        it.fault: Margin(
            threshold_v=it.threshold_mv / 1e3,
            delay_s=it.delay_us / 1e6,
            peak_v=volts(it.way * held.peak),
            held_v=volts(it.way * held.level) if held.level > -np.inf else None,
            margin_v=volts(it.way * it.threshold_mv - held.level) if held.level > -np.inf else None,
            longest_s=held.longest_us / 1e6,
            trips=int(np.count_nonzero(begun & it.bit)),
        )
        for it, held in levels.items()
    }
    limits_ohm = (abs(it.threshold_mv) / 1e3 / held.level for it, held in currents.items() if held.level > 0)
    return found, min(limits_ohm, default=None)


def volts(level_mv: float) -> float:
    return round(float(level_mv) / 1e3, 9) + 0.0  # never -0.0


def _sense_mv(log: Log, events: Sequence[Event]) -> Series | None:
    """With a gate off, a logged vm says nothing about current, so those rows count as none."""
    if log.sense_mv is None or log.sense_mv is not log.vm_mv or not events:
        return log.sense_mv
    off = np.array([False, *(bool(event.state) for event in events)])
    events_us = np.array([event.time_us for event in events])

    def with_gates_on(time_us: NDArray[np.int64], sense_mv: Array) -> Array:
        return np.where(off[np.searchsorted(events_us, time_us, side="right")], 0.0, sense_mv)

    return series.derived(with_gates_on, log.time_us, log.sense_mv)


def _longest_us(time_us: NDArray[np.int64], beyond: NDArray[np.bool_]) -> int:
    edges_us = time_us[series.edges(beyond)]
    return int((edges_us[1::2] - edges_us[::2]).max(initial=0))


def _held_level(time_us: NDArray[np.int64], levels: Array, delay_us: int, floor: float) -> float:
    """The highest level that is held for the whole delay. There is one above `floor`."""
    # A row that lasts the delay by itself raises the floor, which in most logs leaves few levels to try.
    floor = levels.max(where=np.diff(time_us) >= delay_us, initial=floor)
    candidates = np.unique(np.append(levels[levels > floor], floor))
    low, high = 0, len(candidates) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if _longest_us(time_us, levels >= candidates[middle]) >= delay_us:
            low = middle
        else:
            high = middle - 1
    return float(candidates[low])


def sampling_warnings(log: Log, judged: Iterable[Detector]) -> list[str]:
    """Where the rows are too far apart, or too coarsely stamped, for these protections' delays."""
    longest_us = instant_rows = 0
    for rows in series.blocks(log.time_us, overlap=1):
        gaps_us = np.diff(log.time_us[rows])
        longest_us = max(longest_us, int(gaps_us.max(initial=0)))
        instant_rows += int(np.count_nonzero(gaps_us == 0))
    by_bit = sorted(judged, key=lambda it: it.bit)
    missed = dict.fromkeys(it.fault.replace("_", " ") for it in by_bit if longest_us > it.delay_us)
    warnings = []
    if missed:
        warnings.append(
            f"rows are up to {format_quantity(longest_us / 1e6, 's')} apart, longer than the delay for "
            f"{', '.join(missed)}: what happened between rows is missed, and a brief reading "
            "counts until the next row"
        )
    if longest_us != 1 and instant_rows > (len(log.time_us) - 1) / 3:
        warnings.append(
            "many rows share their time with the next, and so last no time: the stamps are too coarse"
        )
    return warnings


def judged_by(log: Log, part: Part) -> list[Detector]:
    return [it for it in detectors(part) if not it.on_current or log.sense_mv is not None]


def after_trip_warnings(log: Log, events: Sequence[Event]) -> list[str]:
    trip = next((it for it in events if it.state & (protector.CHARGE_OFF | protector.DISCHARGE_OFF)), None)
    if trip is None or trip.time_us == log.duration_us:
        return []
    return [
        f"after the first trip, at {format_quantity(trip.time_s, 's')}, the log no longer shows what would "
        "have happened, unless it was recorded behind this very protection"
    ]
