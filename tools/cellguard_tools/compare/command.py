"""`cellguard compare`: one scenario or log against every part, at the ends of its tolerances."""

import argparse
import contextlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from cellguard import parts
from cellguard.parts import Part
from cellguard_tools.compare.corners import Outcome, Trip, first_trip, judge
from cellguard_tools.errors import UserError
from cellguard_tools.logs import margins
from cellguard_tools.logs.options import Options, add_log_arguments, options_from
from cellguard_tools.logs.reader import read_log
from cellguard_tools.logs.replay import replay
from cellguard_tools.logs.summary import log_fields, log_lines
from cellguard_tools.parts import Datasheet, all_parts
from cellguard_tools.parts.arguments import load_and_warn
from cellguard_tools.parts.tables import aligned
from cellguard_tools.report import progress
from cellguard_tools.report.words import clock, duration
from cellguard_tools.sim.engine import Simulation
from cellguard_tools.sim.scenario import Scenario
from cellguard_tools.sim.scenario_file import load_scenario

_VERDICTS = {"never": "never trips", "may": "may trip", "always": "always trips"}


@dataclass(frozen=True)
class _Subject:
    """A scenario or a log."""

    lines: list[str]
    fields: dict[str, object]
    warnings: list[str]
    run: Callable[[Datasheet, Callable[[], None]], Trip | None]


class _Tripped(Exception):
    """Stops a simulation whose first trip is known."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a scenario (.toml, or the name of a shipped one) or a log"
    )
    parser.add_argument(
        "--part",
        action="append",
        help="compare only this part or part file; may be repeated, and `all` adds every built-in part",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    path, options = Path(args.file), options_from(args)
    named = args.part or ["all"]
    sheets = [
        sheet for name in named for sheet in (all_parts() if name.lower() == "all" else [load_and_warn(name)])
    ]
    if path.suffix.lower() == ".toml" or (path.name == args.file and not path.suffix and not path.is_file()):
        if options != Options():
            raise UserError(
                "the options for logs do not apply to a scenario, whose own file sets the resistance"
            )
        scenario = load_scenario(args.file)
        if not args.part and scenario.part.lower().endswith(".toml"):
            sheets.append(load_and_warn(scenario.part))
        subject = _scenario_subject(scenario, args.file)
    else:
        subject = _log_subject(path, options, sheets)
    outcomes = _outcomes(subject, sheets)
    warnings = subject.warnings + _open_limit_warnings(sheets, outcomes)
    if args.json:
        results = {name: _outcome_fields(outcome) for name, outcome in outcomes.items()}
        own_warnings = [warning for sheet in sheets for warning in sheet.warnings]
        print(json.dumps({**subject.fields, "warnings": own_warnings + warnings, "parts": results}))
        return 0
    print(*subject.lines, "", aligned(_rows(outcomes)), "", sep="\n")
    print("The first trip of the most sensitive, the typical and the most tolerant unit, at 25 °C.")
    for warning in warnings:
        print(f"Warning: {warning}.")
    return 0


def _scenario_subject(scenario: Scenario, name: str) -> _Subject:
    def run_unit(sheet: Datasheet, tick: Callable[[], None]) -> Trip | None:
        simulation = Simulation(scenario, sheet, record=False)

        def watch(now_us: int) -> None:
            if first_trip(simulation.events):
                raise _Tripped
            tick()

        with contextlib.suppress(_Tripped):
            simulation.run(watch)
        return first_trip(simulation.events)

    heading = ": ".join(filter(None, (name, scenario.title))) + f" ({duration(scenario.duration_us)})"
    locked = [
        "the first-connection lock is on, and does not count as a trip"
    ] * scenario.first_connection_lock
    return _Subject(
        [heading], {"title": scenario.title, "duration_s": scenario.duration_us / 1e6}, locked, run_unit
    )


def _log_subject(path: Path, options: Options, sheets: list[Datasheet]) -> _Subject:
    with progress.shown("reading") as report:
        log = read_log(path, options, report)
    shortest_us: dict[str, int] = {}
    for sheet in sheets:
        for fault, delay_us in margins.delays_us(sheet.part).items():
            shortest_us[fault] = min(delay_us, shortest_us.get(fault, delay_us))
    lines = list(log_lines(path, log))
    if log.sense_mv is None:
        lines.append("Only the cell's voltage is judged here, not the current.")
    warnings = log.warnings + margins.sampling_warnings(log, shortest_us)
    return _Subject(
        lines,
        log_fields(log),
        warnings,
        lambda sheet, tick: first_trip(replay(log, sheet.part, lambda _: tick())),
    )


def _outcomes(subject: _Subject, sheets: list[Datasheet]) -> dict[str, Outcome]:
    by_name = {sheet.name: sheet for sheet in sheets}
    for sheet in sheets:
        if sheet.part.to_dict() != by_name[sheet.name].part.to_dict():
            raise UserError(f"two different parts are called {sheet.name}: give each file its own name")
    outcomes: dict[str, Outcome] = {}
    with progress.shown("comparing") as report:
        for name, sheet in by_name.items():

            def run_unit(unit: Part, sheet: Datasheet = sheet) -> Trip | None:
                done = len(outcomes) / len(by_name)
                report(done)
                return subject.run(replace(sheet, part=unit), lambda: report(done))

            outcomes[name] = judge(sheet, run_unit)
    return outcomes


def _open_limit_warnings(sheets: list[Datasheet], outcomes: dict[str, Outcome]) -> list[str]:
    warnings = {}
    for sheet in sheets:
        outcome = outcomes[sheet.name]
        for fault in outcome.faults if outcome.verdict == "may" else ():
            if f"{fault}_us" in parts.DELAYS and sheet.limits[f"{fault}_us"][0] is None:
                what = f"{sheet.name} has no minimum {fault.replace('_', ' ')} delay"
                warnings[what] = f"{what}, so its most sensitive unit is taken to trip after 1 µs"
    return list(warnings.values())


def _outcome_fields(outcome: Outcome) -> dict[str, object]:
    corners = {
        name: trip and {"time_s": trip.time_us / 1e6, "faults": trip.faults}
        for name, trip in outcome.corners.items()
    }
    return {"verdict": outcome.verdict, "faults": outcome.faults, "corners": corners}


def _rows(outcomes: dict[str, Outcome]) -> list[list[str]]:
    rows = [["Part", "Verdict", "On", "Sensitive", "Typical", "Tolerant"]]
    for name, outcome in outcomes.items():
        times = [clock(trip.time_us) if trip else "–" for trip in outcome.corners.values()]
        rows.append([name, _VERDICTS[outcome.verdict], " or ".join(outcome.faults).replace("_", " "), *times])
    return rows
