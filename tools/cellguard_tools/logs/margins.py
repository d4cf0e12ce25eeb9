"""How near each protection came to tripping, and what a log cannot show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellguard import protector
from cellguard.events import FAULT_NAMES, Event
from cellguard.parts import Part
from cellguard_tools.logs.numbers import Array
from cellguard_tools.logs.reader import Log
from cellguard_tools.units import format_quantity

# Each protection's signal, and which way is towards its threshold.
_DETECTORS = {
    "overcharge": ("cell", 1),
    "overdischarge": ("cell", -1),
    "discharge_overcurrent": ("sense", 1),
    "short_circuit": ("sense", 1),
    "charge_overcurrent": ("sense", -1),
}


@dataclass(frozen=True)
class Margin:
    threshold_v: float
    delay_s: float
    peak_v: float  # the nearest, or furthest past, in any one row
    held_v: float | None  # the same for a level held through the delay; None in a log shorter than that
    margin_v: float | None  # from `held_v` to the threshold; negative past it
    longest_s: float  # the longest unbroken time past the threshold
    trips: int


def margins(log: Log, part: Part, events: Sequence[Event]) -> dict[str, Margin]:
    """For each protection that the part has and the log can judge."""
    signals = {"cell": log.cell_mv, "sense": _sense_mv(log, events)}
    states = np.array([0, *(event.state for event in events)])
    begun = states[1:] & ~states[:-1]
    found = {}
    for bit, fault in FAULT_NAMES[: len(_DETECTORS)]:
        signal, way = _DETECTORS[fault]
        levels_mv, delay_us = signals[signal], getattr(part, f"{fault}_us")
        if levels_mv is None or delay_us is None:
            continue
        towards_mv, threshold_mv = way * levels_mv, getattr(part, f"{fault}_mv")
        held_mv = _held_level(log.time_us, towards_mv, delay_us)
        found[fault] = Margin(
            threshold_v=threshold_mv / 1e3,
            delay_s=delay_us / 1e6,
            peak_v=volts(way * towards_mv.max()),
            held_v=None if held_mv is None else volts(way * held_mv),
            margin_v=None if held_mv is None else volts(way * threshold_mv - held_mv),
            longest_s=_longest_us(log.time_us, towards_mv > way * threshold_mv) / 1e6,
            trips=int(np.count_nonzero(begun & bit)),
        )
    return found


def volts(level_mv: float) -> float:
    return round(float(level_mv) / 1e3, 9) + 0.0  # never -0.0


def least_tripping_ohm(log: Log, part: Part) -> float | None:
    """The resistance above which the log's current would trip a current protection."""
    if log.current_a is None:
        return None
    limits_ohm = []
    for fault, (signal, way) in _DETECTORS.items():
        if signal == "sense" and (delay_us := getattr(part, f"{fault}_us")) is not None:
            held_a = _held_level(log.time_us, -way * log.current_a, delay_us) or 0
            if held_a > 0:
                limits_ohm.append(abs(getattr(part, f"{fault}_mv")) / 1e3 / held_a)
    return min(limits_ohm, default=None)


def _sense_mv(log: Log, events: Sequence[Event]) -> Array | None:
    """With a gate off, a logged vm says nothing about current, so those rows count as none."""
    if log.sense_mv is None or log.sense_mv is not log.vm_mv or not events:
        return log.sense_mv
    off = np.array([False, *(bool(event.state) for event in events)])
    last_event = np.searchsorted([event.time_us for event in events], log.time_us, side="right")
    return np.where(off[last_event], 0.0, log.sense_mv)


def _longest_us(time_us: NDArray[np.int64], beyond: NDArray[np.bool_]) -> int:
    edges = np.flatnonzero(np.diff(beyond, prepend=False, append=False))
    ends = np.minimum(edges[1::2], len(time_us) - 1)
    return int((time_us[ends] - time_us[edges[::2]]).max(initial=0))


def _held_level(time_us: NDArray[np.int64], levels: Array, delay_us: int) -> float | None:
    """The highest level that the signal stays at or above for the whole delay."""
    if time_us[-1] < delay_us:
        return None
    # A row that lasts the delay by itself is a floor, which in most logs leaves few levels to try.
    floor = levels[:-1].max(where=np.diff(time_us) >= delay_us, initial=levels.min())
    candidates = np.unique(np.append(levels[levels > floor], floor))
    low, high = 0, len(candidates) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if _longest_us(time_us, levels >= candidates[middle]) >= delay_us:
            low = middle
        else:
            high = middle - 1
    return float(candidates[low])


def sampling_warnings(log: Log, delays_us: dict[str, int]) -> list[str]:
    """Where the rows are too far apart, or too coarsely stamped, for these protections' delays."""
    gaps_us = np.diff(log.time_us)
    longest_us = int(gaps_us.max(initial=0))
    judged = [fault for fault in delays_us if _DETECTORS[fault][0] == "cell" or log.sense_mv is not None]
    missed = [fault.replace("_", " ") for fault in judged if longest_us > delays_us[fault]]
    warnings = []
    if missed:
        warnings.append(
            f"rows are up to {format_quantity(longest_us / 1e6, 's')} apart, longer than the delay for "
            f"{', '.join(missed)}: what happened between rows is missed, and a brief reading "
            "counts until the next row"
        )
    if longest_us != 1 and np.count_nonzero(gaps_us == 0) > len(gaps_us) / 3:
        warnings.append(
            "many rows share their time with the next, and so last no time: the stamps are too coarse"
        )
    return warnings


def delays_us(part: Part) -> dict[str, int]:
    return {fault: delay_us for fault in _DETECTORS if (delay_us := getattr(part, f"{fault}_us")) is not None}


def after_trip_warnings(log: Log, events: Sequence[Event]) -> list[str]:
    trip = next((it for it in events if it.state & (protector.CHARGE_OFF | protector.DISCHARGE_OFF)), None)
    if trip is None or trip.time_us == log.time_us[-1]:
        return []
    return [
        f"after the first trip, at {format_quantity(trip.time_s, 's')}, the log no longer shows what would "
        "have happened, unless it was recorded behind this very protection"
    ]
