"""A day of charging and discharging: the event-driven engine beside fixed steps."""

import time
from collections import deque
from collections.abc import Callable

from cellguard.events import Event
from cellguard.protector import Protector
from cellguard_tools.bench.figure import Figure
from cellguard_tools.parts import Datasheet
from cellguard_tools.sim.engine import Simulation, millivolts
from cellguard_tools.sim.pack import Pack
from cellguard_tools.sim.scenario import Scenario
from cellguard_tools.sim.scenario_file import load_scenario

_FINE_US, _COARSE_US = 1000, 250_000
_WINDOW_US = 2_000_000
_TIMED_US = 100_000_000  # the whole day in 1 ms steps would take many minutes


def fixed_steps(
    scenario: Scenario, sheet: Datasheet, step_us: Callable[[int], int], end_us: int
) -> list[Event]:
    """The plain way, with no search for crossings: look, step the protector, and let time pass."""
    pack = Pack.for_part(sheet, scenario.cell, scenario.path)
    protector = Protector(sheet.part, scenario.first_connection_lock, rides_sags=True)
    script = deque(scenario.steps)
    events = []
    while pack.now_us <= end_us:
        while script and script[0].at_us <= pack.now_us:
            script.popleft().apply(pack)
        readings_mv = millivolts(pack.reading)
        if protector.step(pack.now_us, *readings_mv):
            events.append(Event(pack.now_us, protector.state, *readings_mv))
            pack.drive(protector.charge, protector.discharge, protector.pull)
        pack.advance(step_us(pack.now_us))
    return events


def run() -> list[Figure]:
    started_s = time.perf_counter()
    simulation = Simulation(load_scenario("day")).run()
    engine_s = time.perf_counter() - started_s
    day, sheet, events = simulation.as_scenario(), simulation.sheet, list(simulation.events)

    started_s = time.perf_counter()
    fixed_steps(day, sheet, lambda _: _FINE_US, _TIMED_US)
    fixed_s = (time.perf_counter() - started_s) * day.duration_us / _TIMED_US

    near = {event.time_us // _WINDOW_US + offset for event in events for offset in (-1, 0, 1)}
    reference = fixed_steps(
        day, sheet, lambda now_us: _FINE_US if now_us // _WINDOW_US in near else _COARSE_US, day.duration_us
    )
    if [event.state for event in events] == [event.state for event in reference]:
        worst_us = max(abs(one.time_us - other.time_us) for one, other in zip(events, reference, strict=True))
        agreement, agrees = f"{len(events)} events within {worst_us / 1000:.1f} ms", worst_us <= 5_000
    else:
        agreement, agrees = "the events differ", False
    return [
        Figure("24-hour scenario, event-driven", f"{engine_s:.2f} s", "under 2 s", engine_s < 2),
        Figure("the same in fixed 1 ms steps (scaled from its first 100 s)", f"{fixed_s:.0f} s"),
        Figure("against 250 ms steps, and 1 ms steps around each event", agreement, "5 ms", agrees),
    ]
