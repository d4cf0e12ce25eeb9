"""Which way a log's current flows. Everything after this takes positive to be charging."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cellguard_tools.logs.numbers import Array

_DISCHARGING = re.compile(r"\b(d|dc|dch|dchg|dsg|dis|disch\w*|entladen)\b|放电")
_CHARGING = re.compile(r"\b(c|cha|chg|chrg|charg\w*|laden)\b|充电")
_LEAST_STEP_MV = 2
_LEAST_DRIFT_MV = 50
_MAJORITY = 0.6  # of the votes, net


@lru_cache(maxsize=256)
def _mode(text: str) -> float:
    text = text.lower().replace("_", " ")
    return -1 if _DISCHARGING.search(text) else 1 if _CHARGING.search(text) else 0


def parse_modes(texts: Sequence[str]) -> Array:
    """1 for a row whose state says charging, -1 for discharging, else 0."""
    return np.fromiter(map(_mode, texts), float, len(texts))


def charging_current(
    current_a: Array, cell_mv: Array, modes: Array | None, direction: str, warnings: list[str]
) -> tuple[Array, str]:
    """The current with charging positive, and how its sign was settled. `direction` is from its title."""
    if modes is not None and current_a[modes < 0].sum() > 0 <= current_a[modes > 0].sum():
        return np.where(modes < 0, -np.abs(current_a), current_a), "by the state column"
    steps, drift = _by_steps(current_a, cell_mv), _by_drift(current_a, cell_mv)
    evidence = steps or drift
    if steps * drift < 0:
        warnings.append(
            "the voltage does not show clearly which way the current flows, so positive was taken for "
            "charging; --positive settles it"
        )
    elif evidence > 0:
        return current_a, "positive is charging, as the voltage shows"
    elif evidence < 0:
        warnings.append(
            "the voltage falls with positive current, so that was taken for discharging: see --positive"
        )
        return -current_a, "positive is discharging, as the voltage shows"
    if direction == "discharge":
        return -current_a, "positive is discharging, as the title says"
    return current_a, "positive is charging, by default"


def _by_steps(current_a: Array, cell_mv: Array) -> int:
    """A cell's voltage jumps the way its charging current does. 1 if it does here, -1 if the opposite."""
    if len(current_a) < 2:
        return 0
    changes_a, changes_mv = np.diff(current_a), np.diff(cell_mv)
    steps = (np.abs(changes_a) > 0.2 * np.abs(current_a).max()) & (np.abs(changes_mv) >= _LEAST_STEP_MV)
    votes = np.sign(changes_a[steps] * changes_mv[steps])
    if len(votes) < 2 or abs(votes.mean()) < _MAJORITY:
        return 0
    return int(np.sign(votes.mean()))


def _by_drift(current_a: Array, cell_mv: Array) -> int:
    """Under a steady charging current the voltage climbs."""
    size_a = np.abs(current_a[1:])
    steady = (size_a > 0.05 * np.abs(current_a).max()) & (np.abs(np.diff(current_a)) < 0.1 * size_a)
    drift_mv = (np.sign(current_a[1:][steady]) * np.diff(cell_mv)[steady]).sum()
    return int(np.sign(drift_mv)) if abs(drift_mv) >= _LEAST_DRIFT_MV else 0
