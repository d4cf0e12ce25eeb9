"""`cellguard compare`: one scenario or log against every part, at the ends of its tolerances."""

import argparse
import json
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path

from cellguard.parts import Part
from cellguard_tools.compare import ranking
from cellguard_tools.compare.corners import Outcome, Trip, corner, judge
from cellguard_tools.compare.ranking import Result
from cellguard_tools.compare.subjects import LogSubject, ScenarioSubject, Subject
from cellguard_tools.errors import UserError, unknown
from cellguard_tools.logs import verdict
from cellguard_tools.logs.options import Options, add_log_arguments, options_from
from cellguard_tools.parts import Datasheet, all_parts
from cellguard_tools.parts.arguments import load_and_warn
from cellguard_tools.parts.datasheet import CHEMISTRIES, LEAST_DELAY_SHARE
from cellguard_tools.report import progress, terminal
from cellguard_tools.report.words import fault_words
from cellguard_tools.sim.cell import FIXED
from cellguard_tools.sim.scenario_file import load_scenario

_USUAL_CHEMISTRY = "lithium-ion"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a scenario (.toml, or the name of a shipped one) or a log"
    )
    parser.add_argument(
        "--part",
        action="append",
        help="compare only this part or part file; may be repeated, and `all` adds every built-in part",
    )
    parser.add_argument(
        "--chemistry",
        help=f"of the cell: {', '.join(CHEMISTRIES)} (default: a scenario's own, else the first)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    path, options = Path(args.file), options_from(args)
    chemistry = _chemistry(args.chemistry or _USUAL_CHEMISTRY)
    named = args.part or ["all"]
    sheets = [
        sheet for name in named for sheet in (all_parts() if name.lower() == "all" else [load_and_warn(name)])
    ]
    subject: Subject
    if path.suffix.lower() == ".toml" or (path.name == args.file and not path.suffix and not path.is_file()):
        if options != Options():
            raise UserError(
                "the options for logs do not apply to a scenario, whose own file sets the resistance"
            )
        scenario = load_scenario(args.file)
        if not args.part and scenario.part.lower().endswith(".toml"):
            sheets.append(load_and_warn(scenario.part))
        if not args.chemistry and scenario.cell.chemistry != FIXED:
            chemistry = _chemistry(scenario.cell.chemistry)
        subject = ScenarioSubject(scenario, args.file)
    else:
        log = verdict.read(args, needs_resistance=not all(sheet.resistance_ohm for sheet in sheets))
        subject = LogSubject(path, log, sheets)
    as_given = _results(subject, _by_name(sheets), chemistry)
    results = ranking.ranked(as_given)
    warnings = subject.warnings + _other_way_warnings(subject, results) + _open_limit_warnings(results)
    if choice := ranking.best(results):
        warnings += subject.cautions(choice.sheet)
    if args.json:
        fields = {
            "warnings": [warning for sheet in sheets for warning in sheet.warnings] + warnings,
            "chemistry": chemistry,
            "best": choice and choice.name,
            "ranking": [it.name for it in results],
            "parts": {it.name: it.to_dict() for it in as_given},
        }
        print(json.dumps(subject.fields | fields))
    else:
        terminal.show(*subject.lines, *ranking.lines(results, chemistry), "")
        terminal.show(*(f"Warning: {it}." for it in warnings), ranking.conclusion(results, chemistry))
    return 0


def _chemistry(name: str) -> str:
    known = {
        it.lower(): chemistry for chemistry, others in CHEMISTRIES.items() for it in (chemistry, *others)
    }
    if name.lower() not in known:
        raise UserError(f"--chemistry: {unknown('chemistry', name, CHEMISTRIES)}")
    return known[name.lower()]


def _by_name(sheets: list[Datasheet]) -> dict[str, Datasheet]:
    """A user's part keeps its name, even if a built-in part has come to have the same."""
    built_in, by_name = all_parts(), dict[str, Datasheet]()
    stock = {it.name: it.part.to_dict() for it in built_in}
    own = {it.name for it in sheets if it.part.to_dict() != stock.get(it.name)}
    for sheet in sheets:
        is_hidden = sheet.name in own and sheet.part.to_dict() == stock.get(sheet.name)
        first = by_name.setdefault(sheet.name + " (built in)" * is_hidden, sheet)
        if first.part.to_dict() != sheet.part.to_dict():
            raise UserError(f"two different parts are called {sheet.name}: give each file its own name")
    return by_name


def _outcomes(subject: Subject, sheets: list[Datasheet]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    with progress.shown("comparing") as report:

        def run_unit(sheet: Datasheet, unit: Part) -> Trip | None:
            tick: Callable[[], None] = partial(report, len(outcomes) / len(sheets))
            tick()
            return subject.run(sheet, unit, tick)

        for sheet in sheets:
            outcomes.append(judge(sheet, partial(run_unit, sheet)))
    return outcomes


def _results(subject: Subject, sheets: dict[str, Datasheet], chemistry: str) -> list[Result]:
    results = [
        Result(name, sheet, outcome, sheet.suits(chemistry), subject.doubts(sheet), {})
        for (name, sheet), outcome in zip(sheets.items(), _outcomes(subject, [*sheets.values()]), strict=True)
    ]
    passing = [it for it in results if it.passes]
    spares = subject.spare([(it.sheet, corner(it.sheet, sensitive=True)) for it in passing])
    for result, spare in zip(passing, spares, strict=True):
        result.spare = spare
    return results


def _other_way_warnings(subject: Subject, results: list[Result]) -> list[str]:
    """Where a log's sign is a guess, and verdicts hang on it."""
    if not isinstance(subject, LogSubject) or not subject.log.other_positive:
        return []
    others = _outcomes(subject.turned_round(), [it.sheet for it in results])
    changed = [
        it.name for it, other in zip(results, others, strict=True) if other.verdict != it.outcome.verdict
    ]
    flag = f"--positive {subject.log.other_positive}"
    return [f"with {flag}, the verdict would change for {', '.join(changed)}"] * bool(changed)


def _open_limit_warnings(results: list[Result]) -> list[str]:
    names: dict[str, list[str]] = {}
    for result in results:
        for fault in result.outcome.faults if result.outcome.verdict == "may" else ():
            if result.sheet.limits.get(f"{fault}_us", (0, 0))[0] is None:
                names.setdefault(fault, []).append(result.name)
    share = Fraction(LEAST_DELAY_SHARE).limit_denominator()
    return [
        f"{', '.join(parts)} {'has' if len(parts) == 1 else 'have'} no minimum {fault_words(fault)} delay, "
        f"so the most sensitive unit is taken to have {share} of the typical one"
        for fault, parts in names.items()
    ]
