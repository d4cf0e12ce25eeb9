"""Which way a log's current flows. Everything after this takes positive to be charging."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cellguard_tools.logs import series
from cellguard_tools.logs.numbers import Array
from cellguard_tools.logs.series import Series

_DISCHARGING = re.compile(r"\b(d|dc|dch|dchg|dsg|dis|disch\w*|entladen)\b|放电")
_CHARGING = re.compile(r"\b(c|cha|chg|chrg|charg\w*|laden)\b|充电")
_NEITHER = re.compile(r"\b(not|no|off|done|complete)\b")
_JUMP_SHARE = 0.2  # of the peak current
_SMALL_STEP_MV, _PLAIN_STEP_MV = 2, 15  # the second is more than one count of a logger that resolves 10 mV
_MOST_SAG = 0.3  # of its voltage, at the peak current: what moves more is a supply, not a cell
_LEAST_FALL_MV, _LEAST_CLIMB_MV = 50, 100
_FULL_SHARE, _LEAST_FULL_ROWS = 0.9, 0.2  # of the peak current, and of the rows in which any flows
_MAJORITY = 0.6  # of the votes, net
_BEYOND_CHANCE = 4  # standard deviations
_STRAY_SHARE = 0.05  # of the peak: offset and ringing, which do not make a current two-way


@dataclass(frozen=True)
class Sign:
    current_a: Series  # positive while charging
    how: str
    warning: str = ""
    other_positive: str = ""  # for a guess: the --positive that would turn it round


@lru_cache(maxsize=256)
def _mode(text: str) -> float:
    text = text.lower().replace("_", " ")
    if _NEITHER.search(text):
        return 0
    return -1 if _DISCHARGING.search(text) else 1 if _CHARGING.search(text) else 0


def parse_modes(texts: Sequence[str]) -> Array:
    """1 for a row whose state says charging, -1 for discharging, else 0."""
    return np.fromiter(map(_mode, texts), float, len(texts))


def stated(current_a: Series, positive: str, reason: str, warning: str = "", other: str = "") -> Sign:
    signed_a = current_a if positive == "charge" else series.derived(np.negative, current_a)
    return Sign(signed_a, f"positive is {positive[:-1]}ing, {reason}", warning, other)


def settle(
    current_a: Series, cell_mv: Series | None, modes: Series | None, direction: str, cycler: bool
) -> Sign:
    """By the best evidence that there is. `direction` is what the column's title says."""
    low_a, high_a = series.extent(current_a)
    charging_a = draining_a = 0.0
    if modes is not None:
        for rows in series.blocks(modes):
            amps, states = current_a[rows], modes[rows]
            charging_a, draining_a = charging_a + amps[states > 0].sum(), draining_a + amps[states < 0].sum()
        if draining_a > 0 <= charging_a:
            signed_a = series.derived(lambda amps, it: np.where(it < 0, -abs(amps), amps), current_a, modes)
            return Sign(signed_a, "by the state column")
    guess = -1 if high_a > -low_a * (1 + _STRAY_SHARE) else 1  # makes a load of the stronger way
    shown = 0 if cell_mv is None else _by_voltage(current_a, cell_mv, max(high_a, -low_a), guess)
    if shown > 0:
        return stated(current_a, "charge", "as the voltage shows")
    if shown < 0:
        warning = "the voltage falls with positive current, so that was taken for discharging: see --positive"
        return stated(current_a, "discharge", "as the voltage shows", warning)
    if charging_a * draining_a <= 0 and charging_a != draining_a:
        return stated(current_a, "charge" if charging_a > draining_a else "discharge", "by the state column")
    if cycler or low_a == high_a == 0:
        return stated(current_a, "charge", "as cyclers count it" if cycler else "though no current flows")
    if direction and high_a > -low_a * _STRAY_SHARE:
        return stated(current_a, direction, "as the title says")
    positive, other = ("charge", "discharge")[::guess]
    one_way = min(high_a, -low_a) <= _STRAY_SHARE * max(high_a, -low_a)
    warning = (
        f"nothing shows which way the current flows, so {'it' if one_way else 'the stronger way'} was taken "
        f"for a load: --positive {positive} confirms that, and --positive {other} makes it a charger"
    )
    return stated(current_a, positive, "as a guess", warning, other)


def _by_voltage(current_a: Series, cell_mv: Series, peak_a: float, guess: int) -> int:
    """1 if the voltage follows the current as a cell's follows a charger; -1 if the opposite; else 0.

    To take a load for a charger hides its trips, so it takes more to overturn the guess than to confirm it.
    """
    jumps, flowing = _Jumps(current_a, cell_mv, peak_a), _Drift(_STRAY_SHARE * peak_a)
    for rows in series.blocks(current_a, overlap=1):
        amps, millivolts = current_a[rows], cell_mv[rows]
        jumps.add(amps, millivolts)
        flowing.add(amps, millivolts)
    by_jumps, by_drift = jumps.way(guess), flowing.way(_LEAST_FALL_MV)
    if by_jumps:
        return 0 if by_jumps == -by_drift else by_jumps
    if by_drift != -guess or (flowing.is_two_way and flowing.way(_LEAST_CLIMB_MV)):
        return by_drift
    # A cell also climbs as its load eases, and long after. Only a charge makes it climb at the full current.
    full = _Drift(_FULL_SHARE * peak_a)
    for rows in series.blocks(current_a, overlap=1):
        full.add(current_a[rows], cell_mv[rows])
    proved = full.way(_LEAST_CLIMB_MV) == by_drift and full.rows >= _LEAST_FULL_ROWS * flowing.rows
    return by_drift * proved


class _Jumps:
    """A cell's voltage jumps the way its charging current does. Each jump of the current is a vote."""

    def __init__(self, current_a: Series, cell_mv: Series, peak_a: float) -> None:
        self._peak_a, self._least_a = peak_a, _JUMP_SHARE * peak_a
        pieces = zip(series.spread(current_a), series.spread(cell_mv), strict=True)
        calm_mv = np.concatenate([np.diff(mv)[abs(np.diff(amps)) <= self._least_a] for amps, mv in pieces])
        ripple_mv = float(np.quantile(abs(calm_mv), 0.75)) if len(calm_mv) else 0
        self._plain_mv = max(_PLAIN_STEP_MV, 3 * ripple_mv)
        self._jumps = self._votes = self._net = self._plain_net = 0

    def add(self, amps: Array, millivolts: Array) -> None:
        at = np.flatnonzero(abs(np.diff(amps)) > self._least_a)
        jumps_a, before_mv, after_mv = amps[at + 1] - amps[at], millivolts[at], millivolts[at + 1]
        along_mv = np.sign(jumps_a) * (after_mv - before_mv)
        most_mv = _MOST_SAG * np.maximum(before_mv, after_mv) * abs(jumps_a) / self._peak_a
        along_mv = along_mv[(abs(along_mv) >= _SMALL_STEP_MV) & (abs(along_mv) <= most_mv)]
        self._jumps += len(at)
        self._votes += len(along_mv)
        self._net += int(np.sign(along_mv).sum())
        self._plain_net += int(np.sign(along_mv[abs(along_mv) >= self._plain_mv]).sum())

    def way(self, guess: int) -> int:
        """Two that stand clear of the ripple are proof. More small ones than chance gives only confirm."""
        way = int(np.sign(self._net))
        plain = way * self._plain_net >= 2
        if way != guess:  # a voltage that is read a row late goes the wrong way at half of the jumps
            return way * (plain and abs(self._net) >= _MAJORITY * self._jumps)
        many = abs(self._net) >= _BEYOND_CHANCE * math.sqrt(self._votes)
        return way * ((plain or many) and abs(self._net) >= _MAJORITY * self._votes)


class _Drift:
    """Under a steady charging current the voltage climbs. Only a current above `least_a` counts."""

    def __init__(self, least_a: float) -> None:
        self._least_a = least_a
        self._sum_mv = self._squares = 0.0
        self.rows = self._positive_rows = self._spells = 0

    def add(self, amps: Array, millivolts: Array) -> None:
        size_a = abs(amps[1:])
        steady = (size_a > self._least_a) & (abs(np.diff(amps)) < 0.1 * size_a)
        along_mv = np.sign(amps[1:][steady]) * np.diff(millivolts)[steady]
        self._sum_mv += along_mv.sum()
        self._squares += float(np.square(along_mv).sum())
        self.rows += len(along_mv)
        self._positive_rows += int(np.count_nonzero(amps[1:][steady] > 0))
        self._spells += int(np.count_nonzero(steady[1:] & ~steady[:-1]))

    @property
    def is_two_way(self) -> bool:
        return _STRAY_SHARE < self._positive_rows / self.rows < 1 - _STRAY_SHARE

    def way(self, least_mv: float) -> int:
        if abs(self._sum_mv) < least_mv:
            return 0
        # Noise cancels within a steady spell, but for that of its two ends.
        variance = max(0, self._squares / self.rows - (self._sum_mv / self.rows) ** 2)
        chance_mv = _BEYOND_CHANCE * math.sqrt(variance * max(1, self._spells))
        return int(np.sign(self._sum_mv)) if abs(self._sum_mv) > chance_mv else 0
