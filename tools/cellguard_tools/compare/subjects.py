"""What the parts are tried on: a scenario or a log."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from cellguard.parts import Part
from cellguard_tools.logs import margins, verdict
from cellguard_tools.logs.log import Log
from cellguard_tools.logs.margins import Detector, Held
from cellguard_tools.logs.replay import replay
from cellguard_tools.logs.series import Series
from cellguard_tools.logs.summary import log_fields, log_lines
from cellguard_tools.logs.verdict import Trip, first_trip
from cellguard_tools.parts import Datasheet
from cellguard_tools.report.words import duration
from cellguard_tools.sim.engine import Simulation
from cellguard_tools.sim.scenario import Scenario

_MOST_PIECES, _MOST_POINTS = 16, 500_000


class Miss(NamedTuple):
    """By how much a protection did not trip."""

    level_mv: float  # from the worst level that lasted its delay, to its threshold
    time_us: int  # from the longest time past its threshold, to its delay


Spare = dict[Detector, Miss]


def _follower(column: Series, way: int, it: Detector, duration_us: int) -> Held:
    """A run that is shorter than the delay is judged by the level that lasts all of it."""
    return Held(column, way, min(it.delay_us, duration_us), it.way * it.threshold_mv)


def _miss(it: Detector, held: Held) -> Miss:
    return Miss(max(0, it.way * it.threshold_mv - held.level), max(0, it.delay_us - held.longest_us))


class Subject(Protocol):
    lines: list[str]
    fields: dict[str, object]
    warnings: list[str]

    def run(self, sheet: Datasheet, unit: Part, tick: Callable[[], None]) -> Trip | None:
        """The first trip of this unit of the part. `tick` is called now and then."""

    def spare(self, units: list[tuple[Datasheet, Part]]) -> list[Spare]:
        """For units that do not trip."""

    def doubts(self, sheet: Datasheet) -> list[str]:
        """Why "never trips" would be too much to say."""

    def cautions(self, sheet: Datasheet) -> list[str]:
        """What is wrong with this part in this pack, though it does not trip."""


class _Tripped(Exception):
    """Stops a simulation whose first trip is known."""


class ScenarioSubject:
    def __init__(self, scenario: Scenario, name: str) -> None:
        self._scenario = scenario
        self.lines = [
            ": ".join(filter(None, (name, scenario.title))) + f" ({duration(scenario.duration_us)})"
        ]
        self.fields: dict[str, object] = {"title": scenario.title, "duration_s": scenario.duration_us / 1e6}
        self.warnings = ["the first-connection lock is on, and does not count as a trip"]
        self.warnings = self.warnings * scenario.first_connection_lock + scenario.warnings

    def run(self, sheet: Datasheet, unit: Part, tick: Callable[[], None]) -> Trip | None:
        simulation = Simulation(self._scenario, replace(sheet, part=unit), record=False)

        def watch(now_us: int) -> None:
            if first_trip(simulation.events):
                raise _Tripped
            tick()

        with contextlib.suppress(_Tripped):
            simulation.run(watch)
        return first_trip(simulation.events)

    def spare(self, units: list[tuple[Datasheet, Part]]) -> list[Spare]:
        return [_spare_in(Simulation(self._scenario, replace(sheet, part=it)).run()) for sheet, it in units]

    def doubts(self, sheet: Datasheet) -> list[str]:
        return ["a profile's log was read with warnings"] * bool(self._scenario.warnings)

    def cautions(self, sheet: Datasheet) -> list[str]:
        warnings = Simulation(self._scenario, sheet, record=False).run().warnings()
        return [it for it in warnings if it not in self.warnings]


def _spare_in(simulation: Simulation) -> Spare:
    """A trace runs straight from point to point, so it is cut into pieces that each hold their milder end."""
    trace = simulation.trace()
    points_us = np.array(trace.time_us)
    rows = np.arange(len(points_us), dtype=float)
    gaps_us = np.maximum(np.diff(points_us), 1)
    pieces = min(_MOST_PIECES, 1 + _MOST_POINTS // len(rows))
    changes_us = [event.time_us for event in simulation.events]
    gates_on = np.array([False, *(not event.state for event in simulation.events)])
    found = {}
    for detector in margins.detectors(simulation.sheet.part):
        # On a long slope, the level that lasts a delay is the one at a delay from its end.
        delays = np.minimum(1, (detector.delay_us + 1) / gaps_us)
        evenly = np.arange((len(rows) - 1) * pieces + 1) / pieces
        cuts = np.unique(np.concatenate([evenly, rows[:-1] + delays, rows[1:] - delays]))
        time_us = np.rint(np.interp(cuts, rows, points_us)).astype(np.int64)
        levels_mv = (
            detector.way * 1e3 * np.interp(cuts, rows, trace.sense_v if detector.on_current else trace.cell_v)
        )
        levels_mv = np.minimum(levels_mv, np.append(levels_mv[1:], levels_mv[-1]))
        levels_mv[~gates_on[np.searchsorted(changes_us, time_us, side="right")]] = -np.inf
        held = _follower(levels_mv, 1, detector, simulation.now_us)
        margins.follow(time_us, [held])
        found[detector] = _miss(detector, held)
    return found


class LogSubject:
    def __init__(self, path: Path, log: Log, sheets: list[Datasheet]) -> None:
        self._path, self.log, self._sheets = path, log, sheets
        # A part with a FET of its own senses the current through that.
        self._logs = {ohm: log.through(ohm) for ohm in {sheet.resistance_ohm for sheet in sheets}}
        self.lines, self.fields = list(log_lines(path, log)), log_fields(log)
        judged = [it for sheet in sheets for it in margins.judged_by(self._log(sheet), sheet.part)]
        self.warnings = verdict.unjudged_warnings(log) if None in self._logs else []
        self.warnings += log.warnings + margins.sampling_warnings(log, judged)

    def turned_round(self) -> "LogSubject":
        return LogSubject(self._path, self.log.turned_round(), self._sheets)

    def run(self, sheet: Datasheet, unit: Part, tick: Callable[[], None]) -> Trip | None:
        return first_trip(replay(self._log(sheet), unit, lambda _: tick()))

    def spare(self, units: list[tuple[Datasheet, Part]]) -> list[Spare]:
        shared: dict[tuple[int, Detector], Held] = {}  # many parts have the same limits

        def held(log: Log, it: Detector) -> Held:
            column = log.sense_mv if it.on_current else log.cell_mv
            assert column is not None
            return shared.setdefault((id(column), it), _follower(column, it.way, it, log.duration_us))

        logs = [(self._log(sheet), unit) for sheet, unit in units]
        each = [{it: held(log, it) for it in margins.judged_by(log, unit)} for log, unit in logs]
        margins.follow(self.log.time_us, shared.values())
        return [{it: _miss(it, held) for it, held in found.items()} for found in each]

    def doubts(self, sheet: Datasheet) -> list[str]:
        return verdict.doubts(self._log(sheet))

    def cautions(self, sheet: Datasheet) -> list[str]:
        return []

    def _log(self, sheet: Datasheet) -> Log:
        return self._logs[sheet.resistance_ohm]
