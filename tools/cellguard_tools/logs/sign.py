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
_LEAST_STEP_MV = 2
_PLAIN_STEP_MV = 15  # more than one count of a logger that resolves 10 mV
_LEAST_DRIFT_MV = 50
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


def stated(current_a: Series, positive: str, reason: str, warning: str = "", guess: bool = False) -> Sign:
    charging = positive == "charge"
    return Sign(
        current_a if charging else series.derived(np.negative, current_a),
        f"positive is {positive[:-1]}ing, {reason}",
        warning,
        ("discharge" if charging else "charge") if guess else "",
    )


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
    shown = 0 if cell_mv is None else _by_voltage(current_a, cell_mv, max(high_a, -low_a))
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
    positive = "discharge" if high_a > -low_a * (1 + _STRAY_SHARE) else "charge"
    one_way = min(high_a, -low_a) <= _STRAY_SHARE * max(high_a, -low_a)
    warning = (
        f"nothing shows which way the current flows, so {'it' if one_way else 'the stronger way'} was taken "
        f"for a load: --positive {positive} confirms that, and "
        f"--positive {'charge' if positive == 'discharge' else 'discharge'} makes it a charger"
    )
    return stated(current_a, positive, "as a guess", warning, guess=True)


def _by_voltage(current_a: Series, cell_mv: Series, peak_a: float) -> int:
    """1 if the voltage follows the current as a cell's follows a charger; -1 if the opposite; else 0."""
    steps, drift = _Steps(current_a, cell_mv, peak_a), _Drift()
    for rows in series.blocks(current_a, overlap=1):
        amps, millivolts = current_a[rows], cell_mv[rows]
        changes_a, changes_mv = np.diff(amps), np.diff(millivolts)
        steps.add(changes_a, changes_mv)
        drift.add(amps[1:], changes_a, changes_mv, peak_a)
    by_steps, by_drift = steps.verdict(), drift.verdict()
    if by_steps:
        return 0 if by_steps * by_drift < 0 else by_steps
    # A cell also climbs under a light load, as it recovers from a heavy one. Only a charge leaves it higher.
    if by_drift * drift.flow > 0 and series.at(cell_mv, -1) - series.at(cell_mv, 0) < _LEAST_DRIFT_MV:
        return by_drift if drift.two_way else 0
    return by_drift


class _Steps:
    """A cell's voltage jumps the way its charging current does. Each jump of the current is a vote."""

    def __init__(self, current_a: Series, cell_mv: Series, peak_a: float) -> None:
        self._least_a = 0.2 * peak_a
        pieces = zip(series.spread(current_a), series.spread(cell_mv), strict=True)
        calm_mv = np.concatenate([np.diff(mv)[abs(np.diff(amps)) <= self._least_a] for amps, mv in pieces])
        ripple_mv = float(np.quantile(abs(calm_mv), 0.75)) if len(calm_mv) else 0
        self._plain_mv = max(_PLAIN_STEP_MV, 3 * ripple_mv)
        self._votes = self._net = self._plain_net = 0

    def add(self, changes_a: Array, changes_mv: Array) -> None:
        jumps = np.flatnonzero(abs(changes_a) > self._least_a)
        along_mv = np.sign(changes_a[jumps]) * changes_mv[jumps]
        votes = np.sign(along_mv[abs(along_mv) >= _LEAST_STEP_MV])
        self._votes += len(votes)
        self._net += int(votes.sum())
        self._plain_net += int(np.sign(along_mv[abs(along_mv) >= self._plain_mv]).sum())

    def verdict(self) -> int:
        """Two jumps that stand clear of the ripple will do, or more small ones than chance would give."""
        way = int(np.sign(self._net))
        proved = way * self._plain_net >= 2 or abs(self._net) >= _BEYOND_CHANCE * math.sqrt(self._votes)
        return way if proved and abs(self._net) >= _MAJORITY * self._votes else 0


class _Drift:
    """Under a steady charging current the voltage climbs."""

    def __init__(self) -> None:
        self._sum_mv = self._squares = 0.0
        self._rows = self._spells = self._positive_rows = 0

    def add(self, amps: Array, changes_a: Array, changes_mv: Array, peak_a: float) -> None:
        steady = (abs(amps) > _STRAY_SHARE * peak_a) & (abs(changes_a) < 0.1 * abs(amps))
        ways = np.sign(amps[steady])
        along_mv = ways * changes_mv[steady]
        self._sum_mv += along_mv.sum()
        self._squares += float(along_mv @ along_mv)
        self._rows += len(ways)
        self._positive_rows += int(np.count_nonzero(ways > 0))
        self._spells += int(np.count_nonzero(steady[1:] & ~steady[:-1]))

    @property
    def flow(self) -> int:
        """The sign that the current mostly has."""
        return 1 if 2 * self._positive_rows > self._rows else -1

    @property
    def two_way(self) -> bool:
        return _STRAY_SHARE < self._positive_rows / self._rows < 1 - _STRAY_SHARE

    def verdict(self) -> int:
        if abs(self._sum_mv) < _LEAST_DRIFT_MV:
            return 0
        # Noise cancels within a steady spell, but for that of its two ends.
        variance = max(0, self._squares / self._rows - (self._sum_mv / self._rows) ** 2)
        chance_mv = _BEYOND_CHANCE * math.sqrt(variance * max(1, self._spells))
        return int(np.sign(self._sum_mv)) if abs(self._sum_mv) > chance_mv else 0
