"""Mending a clock that does not only run forwards."""

from dataclasses import dataclass

import numpy as np

from cellguard_tools.errors import UserError
from cellguard_tools.logs.numbers import Array
from cellguard_tools.units import format_quantity

_LONGEST_GLITCH = 5  # rows
_MOST_BACKWARD_STEPS = 200_000


@dataclass(frozen=True)
class Mended:
    seconds: Array
    warnings: list[str]
    restarts: int


def runs_backwards(seconds: Array) -> bool:
    """Whether the newest row comes first."""
    steps = np.diff(seconds)
    backward, forward = int((steps < 0).sum()), int((steps > 0).sum())
    return backward > max(1, 9 * forward)


def mend(seconds: Array, wraps: bool) -> Mended:
    """Times that never decrease. Stray rows go between their neighbours; after a restart, time runs on."""
    steps = np.diff(seconds)
    backward = (np.flatnonzero(steps < 0) + 1).tolist()
    if not backward:
        return Mended(seconds, [], 0)
    if len(backward) > min(_MOST_BACKWARD_STEPS, max(10, len(seconds) / 3)):
        raise UserError(f"time goes backwards {len(backward):,} times: sort the rows, or give --time-column")
    usual_s = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    seconds, shifts_s = seconds.copy(), np.zeros(len(seconds))
    glitches, restarts = [], []
    for at in backward:
        before_s, after_s = seconds[at - 1], seconds[at]
        if after_s >= before_s:
            continue  # within a glitch that is already mended
        if stray := _stray_rows(seconds, at, usual_s):
            ends = seconds[stray.start - 1], seconds[stray.stop]
            seconds[stray.start : stray.stop] = np.linspace(*ends, len(stray) + 2)[1:-1]
            glitches.append(stray.start)
        elif period_s := wraps and _period_s(before_s, after_s, usual_s):
            shifts_s[at] = period_s
        elif at == len(seconds) - 1:
            seconds[at] = before_s
            glitches.append(at)
        else:
            # A step's own clock tells how long ago it restarted; any other is given the usual gap.
            shifts_s[at] = before_s - after_s + (after_s if 0 <= after_s <= 2 * usual_s else usual_s)
            restarts.append(at)
    seconds = np.maximum.accumulate(seconds + np.cumsum(shifts_s))
    warnings = []
    for rows, what in (
        (glitches, "the clock glitches, and the stray rows were put between their neighbours"),
        (restarts, "the clock goes back and stays back, so time was made to run on from the row before"),
    ):
        if rows:
            when = format_quantity(seconds[rows[0]] - seconds[0], "s")
            warnings.append(f"{what} (places: {len(rows):,}; the first is {when} in)")
    return Mended(seconds, warnings, len(restarts))


def _stray_rows(seconds: Array, at: int, usual_s: float) -> range:
    """The few rows, dipping from `at` or spiking before it, without which time would run forwards."""
    drop_s = seconds[at - 1] - seconds[at]
    for length in range(1, _LONGEST_GLITCH + 1):
        # A glitch ends with a jump, where a clock that restarted creeps back up.
        end, start = at + length, at - length
        recovers = end < len(seconds) and seconds[end] >= seconds[at - 1]
        if recovers and (length == 1 or seconds[end] - seconds[end - 1] > drop_s):
            return range(at, end)
        returns = start > 0 and seconds[start - 1] <= seconds[at]
        if returns and seconds[start] - seconds[start - 1] > max(drop_s, 2 * usual_s):
            return range(start, at)
    return range(0)


def _period_s(before_s: float, after_s: float, usual_s: float) -> int:
    """The length of the day or the hour, if that is what has just come round."""
    for period_s in (86_400, 3_600):
        if before_s < period_s and after_s + period_s - before_s <= min(10 * usual_s + 2, period_s / 4):
            return period_s
    return 0
