"""`cellguard simulate`: run a scenario, and say what the protector did and why."""

import argparse
import json
import os
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cellguard import protector
from cellguard.events import describe, fault_names
from cellguard_tools import parts
from cellguard_tools.errors import UserError
from cellguard_tools.report import plot, progress, reasons, timeline, vcd
from cellguard_tools.report.words import duration, fault_words, gates, state_name
from cellguard_tools.sim.cell import FIXED
from cellguard_tools.sim.engine import Simulation, TooManyEvents
from cellguard_tools.sim.scenario_file import load_scenario, scenario_path, shipped_names
from cellguard_tools.units import format_quantity
from cellguard_tools.userfiles import write_atomically

MOST_LISTED = 10_000  # with more events than this, JSON folds cycling as the timeline does


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("scenario", nargs="?", help="a scenario file (.toml), or a name from --list")
    which.add_argument("--list", action="store_true", help="list the shipped scenarios")
    which.add_argument("--show", metavar="NAME", help="print a shipped scenario's file, to start your own")
    parts.add_part_argument(parser, required=False)
    parser.add_argument("--json", action="store_true", help="print JSON instead of the timeline")
    parser.add_argument("--plot", metavar="FILE", help="draw the run into a .png or .svg file")
    parser.add_argument("--vcd", metavar="FILE", help="write a waveform file for PulseView or GTKWave")


def run(args: argparse.Namespace) -> int:
    if args.list:
        return _list(args.json)
    if args.show is not None:
        load_scenario(args.show)
        print(scenario_path(args.show).read_text("utf-8", "replace"), end="")
        return 0
    scenario = load_scenario(args.scenario)
    _check_outputs(args)
    sheet = _part(args, scenario.part)
    simulation = Simulation(scenario, sheet, record=bool(args.plot or args.vcd))
    try:
        with progress.shown("simulating") as report:
            simulation.run(lambda time_us: report(time_us / scenario.duration_us))
    except TooManyEvents:
        if not args.json:
            print(*_lines(simulation), sep="\n")
        raise
    print(json.dumps(_summary(simulation)) if args.json else "\n".join(_lines(simulation)), flush=True)
    if args.vcd:
        write_atomically(args.vcd, vcd.text(simulation.events, simulation.trace(), protector.STOPPED))
    if args.plot:
        simulation.plot(args.plot)
    return 0


def _list(as_json: bool) -> int:
    scenarios = {name: load_scenario(name) for name in shipped_names()}
    if as_json:
        print(json.dumps({name: {"title": it.title, "part": it.part} for name, it in scenarios.items()}))
        return 0
    for name, scenario in scenarios.items():
        print(f"{name:<23}{scenario.part:<13}{scenario.title}")
    return 0


def _part(args: argparse.Namespace, own_part: str) -> parts.Datasheet:
    if args.part is not None:
        return parts.part_from(args)
    try:
        return parts.part_from(argparse.Namespace(part=own_part))
    except UserError as error:
        raise UserError(f"{args.scenario}: part: {error}") from None


def _check_outputs(args: argparse.Namespace) -> None:
    """Before the run, which may be long."""
    if args.plot:
        plot.check(args.plot)
    taken = {os.path.realpath(path) for path in (args.scenario, args.part or "")}
    for path in filter(None, (args.plot, args.vcd)):
        real_path = os.path.realpath(path)
        if os.path.isdir(real_path) or not os.path.isdir(os.path.dirname(real_path)):
            raise UserError(f"cannot write {path}: expected a file in a folder that exists")
        if real_path in taken or real_path.lower().endswith(".toml"):
            raise UserError(f"will not write over {path}: give each output a file of its own")
        taken.add(real_path)


def _trips(simulation: Simulation) -> Counter[str]:
    trips: Counter[str] = Counter()
    previous = 0
    for event in simulation.events:
        if begun := event.state & ~previous:
            trips.update(fault_names(begun))
        previous = event.state
    return trips


def _lines(simulation: Simulation) -> Iterator[str]:
    scenario, cell, state = simulation.scenario, simulation.scenario.cell, simulation.protector.state
    yield from filter(None, [scenario.title, *textwrap.wrap(scenario.description, 110)])
    capacity = "" if cell.chemistry == FIXED else f"{format_quantity(cell.capacity_ah, 'Ah')} "
    yield (
        f"{simulation.sheet.name}; {capacity}{cell.chemistry} cell, "
        f"{format_quantity(cell.resistance_ohm, 'ohm')} inside; "
        f"{format_quantity(scenario.path.resistance_ohm, 'ohm')} path\n"
    )
    yield from simulation.timeline()
    trips = ", ".join(f"{fault_words(name)} × {count:,}" for name, count in _trips(simulation).items())
    yield f"\nAfter {duration(simulation.now_us)}: {state_name(state)}; {gates(state)}."
    yield f"Trips: {trips or 'none'}."


def _summary(simulation: Simulation) -> dict[str, Any]:
    part, events = simulation.sheet.part, simulation.events
    entries = list(timeline.entries(events, simulation.notes(), protector.STOPPED))
    spells = [entry for entry in entries if isinstance(entry, timeline.Cycling)]
    warnings = list(simulation.sheet.warnings)
    if len(events) > MOST_LISTED and spells:
        changes = [entry for entry in entries if isinstance(entry, timeline.Change)]
        warnings.append(f"{len(events) - len(changes):,} events are left out, and counted under cycling")
    else:
        states = [protector.STOPPED, *(event.state for event in events)]
        changes = list(map(timeline.Change, states, events))
    return {
        "scenario": simulation.scenario.title,
        "part": part.name,
        "duration_s": simulation.now_us / 1e6,
        "warnings": warnings,
        "trips": _trips(simulation),
        "final": describe(simulation.protector.state),
        "steps": [{"time_s": time_us / 1e6, "text": text} for time_us, text in simulation.notes()],
        "cycling": [spell.to_dict() for spell in spells],
        "events": [
            event.to_dict()
            | {"cell_v": round(event.cell_mv / 1000, 6), "vm_v": round(event.vm_mv / 1000, 6)}
            | {"reason": reasons.why(part, previous, event)}
            for previous, event in changes
        ],
    }
