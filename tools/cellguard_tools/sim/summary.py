"""A finished simulation as text and as JSON."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from cellguard.events import describe, fault_names
from cellguard.protector import DISCHARGE_OFF, STOPPED
from cellguard_tools.report import reasons, timeline
from cellguard_tools.report.history import meter_fields
from cellguard_tools.report.words import clock, duration, fault_words, gates, meter, state_name
from cellguard_tools.sim.cell import FIXED
from cellguard_tools.sim.devices import Converter
from cellguard_tools.sim.engine import Simulation
from cellguard_tools.sim.regulators import BROWNS_OUT, COLLAPSES
from cellguard_tools.units import format_quantity

_WIDTH = 110


def lines(simulation: Simulation, warnings: list[str]) -> Iterator[str]:
    scenario, cell, state = simulation.scenario, simulation.scenario.cell, simulation.protector.state
    yield from filter(None, [scenario.title, *textwrap.wrap(scenario.description, _WIDTH)])
    capacity = "" if cell.chemistry == FIXED else f"{format_quantity(cell.capacity_ah, 'Ah')} "
    yield (
        f"{simulation.sheet.name}; {capacity}{cell.chemistry} cell, "
        f"{format_quantity(cell.resistance_ohm, 'ohm')} inside; {simulation.pack.circuit.path} path"
    )
    yield "In brackets is what a meter at the terminals shows just afterwards.\n"
    yield from simulation.timeline()
    shown = meter(simulation.reading.pack_v, simulation.reading.current_a)
    yield f"\nAfter {duration(simulation.now_us)}: {state_name(state)}; {gates(state)}.  {shown}"
    for name, doing in _doings(simulation).items():
        yield f"Now {name} {doing}."
    for (name, text), tally in simulation.news.tallies.items():
        if tally.times > 1:
            span = f"from {clock(tally.first_us)} to {clock(tally.last_us)}"
            yield f"In all, {name} {text} {tally.times:,} times, {span}."
    if cut := _first_cut(simulation):
        yield f"Cut first: {cut['by']}, at {clock(round(cut['time_s'] * 1e6))} ({cut['why']})."
    trips = ", ".join(f"{fault_words(name)} × {count:,}" for name, count in _trips(simulation).items())
    yield f"Trips: {trips or 'none'}."
    for warning in warnings:
        yield from textwrap.wrap(f"Warning: {warning}.", _WIDTH, subsequent_indent="  ")


def fields(simulation: Simulation, warnings: list[str], most_listed: int) -> dict[str, Any]:
    """With more events than `most_listed`, cycling is folded as in the timeline."""
    part, events, reading = simulation.sheet.part, simulation.events, simulation.reading
    own_ohm = simulation.sheet.resistance_ohm
    entries = list(timeline.entries(events, simulation.notes(), STOPPED))
    spells = [entry for entry in entries if isinstance(entry, timeline.Cycling)]
    warnings = [*simulation.sheet.warnings, *warnings]
    if len(events) > most_listed and spells:
        changes = [entry for entry in entries if isinstance(entry, timeline.Change)]
        warnings.append(f"{len(events) - len(changes):,} events are left out, and counted under cycling")
    else:
        changes = list(map(timeline.Change, [STOPPED, *(event.state for event in events)], events))
    final = describe(simulation.protector.state) | meter_fields(reading.pack_v, reading.current_a)
    return {
        "scenario": simulation.scenario.title,
        "part": part.name,
        "duration_s": simulation.now_us / 1e6,
        "warnings": warnings,
        "trips": _trips(simulation),
        "final": final | {"cell_v": round(reading.cell_v, 6), "devices": _doings(simulation)},
        "steps": [
            {"time_s": time_us / 1e6, "text": text} | meter_fields(after.pack_v, after.current_a)
            for (time_us, text), after in zip(simulation.notes(), simulation.after_steps, strict=True)
        ],
        "devices": [
            {"name": name, "does": text, "times": tally.times}
            | {"from_s": tally.first_us / 1e6, "until_s": tally.last_us / 1e6}
            for (name, text), tally in simulation.news.tallies.items()
        ],
        "cut_first": _first_cut(simulation),
        "cycling": [spell.to_dict() for spell in spells],
        "events": [
            event.to_dict()
            | {"cell_v": round(event.cell_mv / 1000, 6), "vm_v": round(event.vm_mv / 1000, 6)}
            | {"reason": reasons.why(part, previous, event, timeline.attached(event), own_ohm)}
            for previous, event in changes
        ],
    }


def _trips(simulation: Simulation) -> Counter[str]:
    begun: Counter[int] = Counter()
    previous = 0
    for event in simulation.events:
        begun[event.state & ~previous & ~STOPPED] += 1
        previous = event.state
    trips: Counter[str] = Counter()
    for bits, times in begun.items():
        trips.update(dict.fromkeys(fault_names(bits), times))
    return trips


def _doings(simulation: Simulation) -> dict[str, str]:
    pack, volts = simulation.pack, simulation.reading.pack_v
    return {name: text for name, it in pack.devices.items() if (text := it.doing(pack.modes[name], volts))}


def _first_cut(simulation: Simulation) -> dict[str, Any] | None:
    """Whether a converter or the protector was the first to stop the load, once a converter was attached."""
    plugged_us = next((step.at_us for step in simulation.taken if isinstance(step.device, Converter)), None)
    if plugged_us is None:
        return None
    cuts = [
        (tally.first_us, name, f"it {text} with the protector still on")
        for (name, text), tally in simulation.news.tallies.items()
        if text in (BROWNS_OUT, COLLAPSES)
    ]
    for before, event in pairwise(simulation.events):
        faults = event.state & DISCHARGE_OFF & ~STOPPED
        if faults and event.time_us >= plugged_us and not before.state & DISCHARGE_OFF:
            cuts.append((event.time_us, "the protector", state_name(faults)))
            break
    time_us, by, why = min(cuts, default=(0, "", ""))
    return {"by": by, "time_s": time_us / 1e6, "why": why} if by else None
