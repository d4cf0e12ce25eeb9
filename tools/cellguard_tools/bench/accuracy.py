"""A batch of modelled boards on the datasheet bench, before and after calibration."""

import multiprocessing
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator

from cellguard.parts import Part
from cellguard_tools.bench.figure import Figure
from cellguard_tools.boards import load_board
from cellguard_tools.device import calibration
from cellguard_tools.fakes import Adc, FakeBoard
from cellguard_tools.parts import all_parts
from cellguard_tools.rig import Rig
from cellguard_tools.verify.bench import Bench
from cellguard_tools.verify.procedures import Procedures, Row

_BATCH = 200
_METER_ERROR = 0.001
_TARGETS_MV = {"overcharge_mv": 10, "discharge_overcurrent_mv": 3, "charge_overcurrent_mv": 3}
_THRESHOLDS = (
    "overcharge_mv",
    "overcharge_release_mv",
    "overdischarge_mv",
    "overdischarge_release_mv",
    "discharge_overcurrent_mv",
    "charge_overcurrent_mv",
    "short_circuit_mv",
)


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


def measure_one(board_name: str, seed: int) -> tuple[list[Row], list[Row]]:
    """One board's rows before calibration and after. The seed also picks its part."""
    board, sheets = load_board(board_name), all_parts()
    sheet = sheets[seed % len(sheets)]
    meter_gain = 1 + random.Random(f"meter {seed}").uniform(-_METER_ERROR, _METER_ERROR)
    with FakeBoard(sheet.part, board, adc=Adc.realistic(board, seed)) as rig:
        before = Procedures(Bench(rig), sheet, board).run(_THRESHOLDS)
        calibrate(rig, sheet.part, meter_gain)
        return before, Procedures(Bench(rig), sheet, board).run()


def run() -> list[Figure]:
    with multiprocessing.Pool() as pool:
        return [
            figure
            for name in ("pico", "esp32_latch")
            for figure in _figures(name, pool.starmap(measure_one, [(name, seed) for seed in range(_BATCH)]))
        ]


def _figures(board_name: str, batch: list[tuple[list[Row], list[Row]]]) -> Iterator[Figure]:
    before, after = ([row for rows in side for row in rows] for side in zip(*batch, strict=True))
    for name in _THRESHOLDS:
        what = f"{board_name}: {name[:-3].replace('_', ' ')}"
        yield Figure(f"{what}, as built", _spread(row for row in before if row.name == name)[0])
        text, worst_mv = _spread(row for row in after if row.name == name)
        if target_mv := _TARGETS_MV.get(name):
            yield Figure(f"{what}, calibrated", text, f"±{target_mv} mV", worst_mv <= target_mv)
        else:
            yield Figure(f"{what}, calibrated", text)
    for kind, unit in (("delays", "_us"), ("levels", "_mv")):
        passed = [row.passed for row in after if row.name.endswith(unit)]
        what = f"{board_name}: {kind} in their windows, calibrated"
        yield Figure(what, f"{sum(passed)} of {len(passed)}", "all", all(passed))


def _spread(rows: Iterable[Row]) -> tuple[str, float]:
    """The distance from typical in words, and its worst. A board may be too far out to be measured."""
    offs_mv = [None if row.measured is None else row.measured - row.typical for row in rows]
    known_mv = [off_mv for off_mv in offs_mv if off_mv is not None]
    text = f"{min(known_mv):+.1f} to {max(known_mv):+.1f} mV"
    if unknown := len(offs_mv) - len(known_mv):
        return f"{text}, {unknown} stuck", float("inf")
    return text, max(map(abs, known_mv))
