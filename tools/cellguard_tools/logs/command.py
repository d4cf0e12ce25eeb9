"""`cellguard replay`: what a part would have done on a recorded log."""

import argparse
import dataclasses
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from cellguard.events import Event
from cellguard.parts import Part
from cellguard_tools.errors import UserError
from cellguard_tools.logs import margins
from cellguard_tools.logs.margins import Margin
from cellguard_tools.logs.options import add_log_arguments, options_from
from cellguard_tools.logs.reader import Log, read_log
from cellguard_tools.logs.replay import replay
from cellguard_tools.logs.summary import log_fields, log_lines, trace
from cellguard_tools.parts import add_part_argument, part_from
from cellguard_tools.parts.tables import aligned
from cellguard_tools.report import plot, progress, timeline
from cellguard_tools.report.words import clock, duration
from cellguard_tools.sim.history import Events
from cellguard_tools.units import format_quantity

MOST_EVENTS = 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a log: CSV or other text, gzipped or not, or .xlsx"
    )
    add_part_argument(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--plot", metavar="FILE", help="draw the run into a .png or .svg file")
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    sheet = part_from(args)
    part = sheet.part
    if args.plot:
        plot.check(args.plot)
    with progress.shown("reading") as report:
        log = read_log(args.file, options_from(args), report)
    events = _events(log, part)
    warnings = log.warnings + margins.sampling_warnings(log, margins.delays_us(part))
    warnings += margins.after_trip_warnings(log, events)
    if args.json:
        _print_json(log, part, events, [*sheet.warnings, *warnings])
    else:
        _print_text(args.file, log, part, events, warnings)
    if args.plot:
        plot.save(args.plot, part, events, trace(log), args.file.name)
    return 0


def _print_json(log: Log, part: Part, events: Events, warnings: list[str]) -> None:
    least_ohm = margins.least_tripping_ohm(log, part)
    fields = {
        "part": part.name,
        **log_fields(log),
        "warnings": warnings,
        "margins": {
            fault: dataclasses.asdict(it) for fault, it in margins.margins(log, part, events).items()
        },
        "least_tripping_resistance_ohm": least_ohm and float(f"{least_ohm:.6g}"),
    }
    sys.stdout.writelines(_json_pieces(fields, events))


def _print_text(path: Path, log: Log, part: Part, events: Events, warnings: list[str]) -> None:
    print(*log_lines(path, log), sep="\n")
    print(f"\n{part.name}, with its typical values, from both gates on:")
    judged = "." if log.sense_mv is not None else " on the cell's voltage."
    for line in timeline.lines(part, events) if events else [f"  It never trips{judged}"]:
        print(line)
    print("\nHow near each protection came:")
    print(aligned(_margin_rows(margins.margins(log, part, events))))
    if least_ohm := margins.least_tripping_ohm(log, part):
        print(f"The current would trip this part through more than {format_quantity(least_ohm, 'ohm')}.")
    if warnings:
        print("", *(f"Warning: {warning}." for warning in warnings), sep="\n")


def _events(log: Log, part: Part) -> Events:
    events = Events()
    with progress.shown("replaying") as report:
        for count, event in enumerate(replay(log, part, report)):
            if count == MOST_EVENTS:
                raise UserError(
                    f"more than the limit of {MOST_EVENTS:,} events by {clock(event.time_us)}: "
                    "the part is cycling, so replay a shorter piece"
                )
            events.add(event.time_us, event.state, event.cell_mv, event.vm_mv, event.sense_mv)
    return events


def _json_pieces(fields: dict[str, object], events: Sequence[Event]) -> Iterator[str]:
    """One JSON object, with the events last and one at a time, since there may be very many."""
    yield json.dumps(fields).removesuffix("}") + ', "events": ['
    for count, event in enumerate(events):
        yield (", " if count else "") + json.dumps(event.to_dict())
    yield "]}\n"


def _margin_rows(nearest: dict[str, Margin]) -> list[list[str]]:
    rows = [
        ["", "", "Threshold", "Delay", "Peak", "Held for the delay", "Margin", "Longest past it", "Trips"]
    ]
    for fault, margin in nearest.items():
        threshold, peak, held, spare = (
            "–" if level_v is None else format_quantity(level_v, "V")
            for level_v in (margin.threshold_v, margin.peak_v, margin.held_v, margin.margin_v)
        )
        longest = duration(margin.longest_s * 1e6) if margin.longest_s else "–"
        delay = duration(margin.delay_s * 1e6)
        rows.append(
            ["", fault.replace("_", " "), threshold, delay, peak, held, spare, longest, f"{margin.trips:,}"]
        )
    return rows
