"""A batch of modelled boards on the datasheet tests, before and after calibration."""

import math
import multiprocessing
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cellguard.parts import Part
from cellguard_tools.bench.figure import Figure
from cellguard_tools.boards import load_board
from cellguard_tools.device import calibration
from cellguard_tools.fakes import Adc, FakeBoard
from cellguard_tools.parts import all_parts
from cellguard_tools.rig import Rig
from cellguard_tools.verify.procedures import Procedures, Row
from cellguard_tools.verify.tester import Tester

_BOARDS_A_PART = 10
_METER_ERROR = 0.001
_TARGETS_MV = {
    "pico": {"overcharge_mv": 10, "discharge_overcurrent_mv": 3, "charge_overcurrent_mv": 3},
    "esp32_latch": {"overcharge_mv": 15, "discharge_overcurrent_mv": 5, "charge_overcurrent_mv": 5},
}
# The rows that a board's hardware cannot meet for every part, and why.
_LIMITS = {
    "esp32_latch": {
        "zero_volt_charger_mv": "the ADC reads a cell under 0.3 V as 0.3 V",
        "discharge_overcurrent_release_mv": "a reading of vm has 8 mV of noise",
    }
}
_THRESHOLDS = (
    "overcharge_mv",
    "overcharge_release_mv",
    "overdischarge_mv",
    "overdischarge_release_mv",
    "discharge_overcurrent_mv",
    "charge_overcurrent_mv",
    "short_circuit_mv",
)


class Unit(NamedTuple):
    """One board's rows as built, whether it then asked to be calibrated, and its rows afterwards."""

    before: list[Row]
    warned: bool
    after: list[Row]


def calibrate(rig: Rig, part: Part, meter_gain: float = 1.0) -> None:
    """The steps of `cellguard calibrate`, with supplies on the nodes and a meter that is out by that gain."""
    points = defaultdict(list)
    for step in calibration.steps(part):
        rig.set_volts(step.cell_v, step.vm_v, step.sense_v)
        rig.run_us(200_000)
        raw = rig.ask("raw 500")
        for channel in step.channels:
            meter_v = round(getattr(step, f"{channel}_v") * meter_gain, 4 if channel == "sense" else 3)
            points[channel].append(calibration.Point(raw[f"{channel}_uv"], meter_v * 1e6))
    rig.ask(calibration.command(calibration.solve(points)))


def measure_one(board_name: str, seed: int) -> Unit:
    """The seed also picks its part."""
    board, sheets = load_board(board_name), all_parts()
    sheet = sheets[seed % len(sheets)]
    meter_gain = 1 + random.Random(f"meter {seed}").uniform(-_METER_ERROR, _METER_ERROR)
    with FakeBoard(sheet.part, board, adc=Adc.realistic(board, seed)) as rig:
        before = Procedures(Tester(rig), sheet, board).run(_THRESHOLDS)
        warned = "calibrate" in rig.ask("status")["cause"]
        calibrate(rig, sheet.part, meter_gain)
        return Unit(before, warned, Procedures(Tester(rig), sheet, board).run())


def run() -> list[Figure]:
    seeds = range(_BOARDS_A_PART * len(all_parts()))
    with multiprocessing.Pool() as pool:
        batches = {name: pool.starmap(measure_one, [(name, seed) for seed in seeds]) for name in _TARGETS_MV}
    return [figure for name, batch in batches.items() for figure in figures(name, batch)]


def figures(board_name: str, batch: list[Unit]) -> Iterator[Figure]:
    before, after = (
        [row for unit in batch for row in unit.before],
        [row for unit in batch for row in unit.after],
    )
    for name in _THRESHOLDS:
        what = f"{board_name}: {_words(name)}"
        yield Figure(f"{what}, as built", _spread(row for row in before if row.name == name)[0])
        text, worst_mv = _spread(row for row in after if row.name == name)
        if target_mv := _TARGETS_MV[board_name].get(name):
            yield Figure(f"{what}, calibrated", text, f"±{target_mv} mV", worst_mv <= target_mv)
        else:
            yield Figure(f"{what}, calibrated", text)
    if stuck := [unit.warned for unit in batch if any(row.measured is None for row in unit.before)]:
        yield _count(f"{board_name}: stuck as built, and saying so", stuck)
    limits = _LIMITS.get(board_name, {})
    for kind, ending in (("delays", "_us"), ("levels", "_mv")):
        passed = [row.passed for row in after if row.name.endswith(ending) and row.name not in limits]
        yield _count(f"{board_name}: {'other ' if limits else ''}{kind} in their windows, calibrated", passed)
    for name, limit in limits.items():
        rows = [row for row in after if row.name == name]
        measured = bool(rows) and all(row.measured is not None for row in rows)  # no limit excuses that
        what = f"{board_name}: {_words(name)} in its window"
        yield _count(what, [row.passed for row in rows], limit if measured else "")


def _words(name: str) -> str:
    return name[:-3].replace("_", " ") + (" delay" if name.endswith("_us") else "")


def _count(what: str, passed: list[bool], limit: str = "") -> Figure:
    return Figure(what, f"{sum(passed)} of {len(passed)}", "all", bool(passed) and all(passed), limit)


def _spread(rows: Iterable[Row]) -> tuple[str, float]:
    """The distance from typical in words, and its worst. A board may be too far out to be measured."""
    offs_mv = [None if row.measured is None else row.measured - row.typical for row in rows]
    known_mv = [off_mv for off_mv in offs_mv if off_mv is not None]
    if not known_mv:
        return "none measured", math.inf
    text = f"{min(known_mv):+.1f} to {max(known_mv):+.1f} mV"
    if unknown := len(offs_mv) - len(known_mv):
        return f"{text}, {unknown} stuck", math.inf
    return text, max(map(abs, known_mv))
