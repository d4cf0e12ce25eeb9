"""Mending a clock that does not only run forwards."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cellguard_tools.errors import UserError
from cellguard_tools.logs import series
from cellguard_tools.logs.numbers import Array
from cellguard_tools.logs.series import Series
from cellguard_tools.units import format_quantity

_LONGEST_GLITCH = 5  # rows
_MOST_BACKWARD_STEPS = 200_000


class Steps:
    """How a clock moves from each row to the next."""

    def __init__(self, seconds: Series) -> None:
        self.forward = self.backward = 0
        self.backward_rows: list[int] = []
        for rows in series.blocks(seconds, overlap=1):
            steps = np.diff(seconds[rows])
            back = np.flatnonzero(steps < 0)
            self.forward += int(np.count_nonzero(steps > 0))
            self.backward += len(back)
            if self.backward <= _MOST_BACKWARD_STEPS:
                self.backward_rows += (back + rows.start + 1).tolist()

    @property
    def newest_first(self) -> bool:
        return self.backward > max(1, 9 * self.forward)


@dataclass(frozen=True)
class Mended:
    seconds: Series
    warnings: list[str]
    restarts: int


class _Edits:
    """A clock with some rows moved, and shifted from some rows on."""

    def __init__(self, seconds: Series) -> None:
        self._seconds = seconds
        self.moved_s: dict[int, float] = {}
        self.shifts_s: dict[int, float] = {}

    def __len__(self) -> int:
        return len(self._seconds)

    def __getitem__(self, row: int) -> float:
        return self.moved_s[row] if row in self.moved_s else float(series.at(self._seconds, row))

    def pieces(self) -> Iterator[Array]:
        edited = sorted(self.moved_s | self.shifts_s)
        shift_s, latest_s = 0.0, -np.inf
        for rows in series.blocks(self._seconds):
            seconds = self._seconds[rows].copy()
            shifts_s = np.zeros(len(seconds))
            for row in edited[bisect_left(edited, rows.start) : bisect_left(edited, rows.stop)]:
                seconds[row - rows.start], shifts_s[row - rows.start] = self[row], self.shifts_s.get(row, 0)
            shifts_s[0] += shift_s
            shifts_s = np.cumsum(shifts_s)
            seconds = np.maximum.accumulate(np.maximum(seconds + shifts_s, latest_s))
            shift_s, latest_s = shifts_s[-1], seconds[-1]
            yield seconds


def mend(raw_s: Series, steps: Steps, wraps: bool) -> Mended:
    """Times that never decrease. Stray rows go between their neighbours; after a restart, time runs on."""
    if not steps.backward:
        return Mended(raw_s, [], 0)
    if steps.backward > min(_MOST_BACKWARD_STEPS, max(10, len(raw_s) / 3)):
        raise UserError(f"time goes backwards {steps.backward:,} times: sort the rows, or give --time-column")
    gaps_s = np.concatenate([np.diff(piece) for piece in series.spread(raw_s)])
    usual_s = float(np.median(gaps_s[gaps_s > 0])) if (gaps_s > 0).any() else 0.0
    seconds = _Edits(raw_s)
    glitches, restarts = [], []
    for at in steps.backward_rows:
        before_s, after_s = seconds[at - 1], seconds[at]
        if after_s >= before_s:
            continue  # within a glitch that is already mended
        if stray := _stray_rows(seconds, at, usual_s):
            evenly_s = np.linspace(seconds[stray.start - 1], seconds[stray.stop], len(stray) + 2)
            seconds.moved_s.update(zip(stray, evenly_s[1:-1].tolist(), strict=True))
            glitches.append(stray.start)
        elif period_s := wraps and _period_s(before_s, after_s, usual_s):
            seconds.shifts_s[at] = period_s
        elif at == len(seconds) - 1:
            seconds.moved_s[at] = before_s
            glitches.append(at)
        else:
            # A step's own clock tells how long ago it restarted; any other is given the usual gap.
            seconds.shifts_s[at] = before_s - after_s + (after_s if 0 <= after_s <= 2 * usual_s else usual_s)
            restarts.append(at)
    mended_s = series.collected(seconds.pieces())
    warnings = []
    for rows, what in (
        (glitches, "the clock glitches, and the stray rows were put between their neighbours"),
        (restarts, "the clock goes back and stays back, so time was made to run on from the row before"),
    ):
        if rows:
            when = format_quantity(series.at(mended_s, rows[0]) - series.at(mended_s, 0), "s")
            warnings.append(f"{what} (places: {len(rows):,}; the first is {when} in)")
    return Mended(mended_s, warnings, len(restarts))


def _stray_rows(seconds: _Edits, at: int, usual_s: float) -> range:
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
