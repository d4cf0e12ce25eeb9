"""The firmware's protector in a closed loop with the pack, exact to the microsecond.

Time moves in strides. One ends where a delay runs out, where a device switches, where the readings stop
running straight, or at the first microsecond at which the protector would react to them. That moment is found
by asking the protector about readings, so its thresholds are not repeated here.

Strides depend on the pack alone, never on where a caller pauses: a pause only peeks into the present stride.
So the events are the same however a run is cut into calls.

>>> from cellguard_tools.sim.scenario_file import load_scenario
>>> Simulation(load_scenario("short-circuit"), "CM1006").run().events[1]
<Event 1.00028 s short_circuit>
"""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from cellguard.events import FAULT_NAMES
from cellguard.parts import Part
from cellguard.protector import STOPPED, Protector
from cellguard_tools.errors import UserError
from cellguard_tools.parts import Datasheet, load_part
from cellguard_tools.report import plot, timeline
from cellguard_tools.report.history import Events
from cellguard_tools.report.timeline import Note
from cellguard_tools.report.trace import Span, Trace
from cellguard_tools.report.words import clock
from cellguard_tools.sim.pack import Pack, Reading, Stride
from cellguard_tools.sim.scenario import Scenario, Step
from cellguard_tools.sim.scenario_file import read_step
from cellguard_tools.userfiles import Table

MOST_EVENTS = 5_000_000
_MOST_CHANGES_AT_ONCE = 8  # any more, and the protector and the pack are chasing each other
_HOLD_US = 1000
_STRIDES_A_REPORT = 2000


class TooManyEvents(UserError):
    """The simulation has stopped. What it found until then is still there."""


def millivolts(reading: Reading) -> tuple[float, float, float]:
    """Rounded to a nanovolt, so that 3 A through 50 mΩ is 150 mV and not a hair above."""
    cell_v, vm_v, sense_v, _ = reading
    return round(cell_v * 1e9) / 1e6, round(vm_v * 1e9) / 1e6, round(sense_v * 1e9) / 1e6


class Simulation:
    """One run of a scenario, on its own part unless another is given.

    A bare `Part` gets the pulls of the scenario's part. With `record` off there is no trace.
    """

    def __init__(
        self, scenario: Scenario, part: Datasheet | Part | str | None = None, record: bool = True
    ) -> None:
        if isinstance(part, Part):
            part = dataclasses.replace(load_part(scenario.part), part=part)
        self.sheet = part if isinstance(part, Datasheet) else load_part(part or scenario.part)
        if part is not None:
            scenario = dataclasses.replace(scenario, part=part if isinstance(part, str) else part.name)
        self.scenario = scenario
        self.protector = Protector(self.sheet.part, scenario.first_connection_lock, rides_sags=True)
        self.pack = Pack.for_part(self.sheet, scenario.cell, scenario.path)
        self.now_us = 0
        self.events = Events()  # the first is the start
        self.taken: list[Step] = []
        self._trace = Trace() if record else None
        self._script = deque(scenario.steps)
        self._unplug_us: dict[str, int] = {}
        self._stride: Stride | None = None
        self._held = False
        self._settle()
        self.run_until(0)

    def run(self, progress: Callable[[int], None] | None = None) -> Self:
        """Run to the scenario's end."""
        self.run_until(self.scenario.duration_us, progress)
        return self

    def run_until(self, time_us: int, progress: Callable[[int], None] | None = None) -> None:
        """Run up to and including this time. `progress` is told the time reached, now and then."""
        time_us = max(time_us, self.now_us)
        while (step := self._next_step()) and step.at_us <= time_us:
            self._advance(step.at_us, progress)
            if self._script and step is self._script[0]:
                self._script.popleft()
            self._take(step)
        self._advance(time_us, progress)

    def do(self, fields: Mapping[str, Any]) -> None:
        """Take a step now, written as in a file: {"plug": "load", "current": "2 A", "for": "1 s"}."""
        self._take(read_step(Table(fields, ""), self.now_us, self.pack.devices))

    @property
    def reading(self) -> Reading:
        """The pack's reading at `now_us`. `pack.reading` is older: it is from the start of the stride."""
        ahead_us = self.now_us - self.pack.now_us
        return self.pack.peek(ahead_us).reading if ahead_us else self.pack.reading

    @property
    def charge_percent(self) -> float | None:
        """The cell's state of charge at `now_us`; None for a fixed cell."""
        ahead_us = self.now_us - self.pack.now_us
        if ahead_us and self.pack.charge_percent is not None:
            return self.pack.peek(ahead_us).stores[0]
        return self.pack.charge_percent

    def timers(self) -> dict[str, int]:
        """The microseconds left of each delay that is running, by the name of its fault."""
        left_us = {name: self.protector.remaining_us(self.now_us, bit) for bit, name in FAULT_NAMES}
        return {name: us for name, us in left_us.items() if us is not None}

    def quiet_until_us(self) -> int:
        """Before this time no step is taken, no state changes, and no delay starts or ends."""
        self._stride = self._stride or self._plan()
        end_us, step = self.pack.now_us + self._stride.us, self._next_step()
        return min(end_us, step.at_us) if step else end_us

    def trace(self, since_us: float = 0, until_us: float = math.inf) -> Trace:
        """The readings from then until now, or until an earlier time."""
        trace = (self._trace or Trace()).between(since_us, min(until_us, self.now_us))
        if not trace or trace.time_us[-1] <= until_us:
            trace.add(self.now_us, *self.reading)
        return trace

    def notes(self) -> list[Note]:
        return [(step.at_us, str(step)) for step in self.taken]

    def timeline(self) -> Iterator[str]:
        return timeline.lines(self.sheet.part, self.events, self.notes(), STOPPED)

    def plot(self, path: str | Path) -> None:
        plot.save(
            path, self.sheet.part, self.events, self.trace(), self.scenario.title, self.spans(), STOPPED
        )

    def spans(self) -> list[Span]:
        """From when until when each device has been plugged in."""
        spans, since_us = [], dict[str, int]()
        for step in self.taken:
            if step.device:
                since_us.setdefault(step.name, step.at_us)
            elif step.name:
                spans.append((since_us.pop(step.name), step.at_us, step.name))
        return sorted(spans + [(start_us, self.now_us, name) for name, start_us in since_us.items()])

    def as_scenario(self) -> Scenario:
        """Everything done so far, as a scenario that gives the same events."""
        steps = tuple(dataclasses.replace(step, for_us=None) for step in self.taken)
        return dataclasses.replace(self.scenario, steps=steps, duration_us=self.now_us)

    def _next_step(self) -> Step | None:
        """At one instant the script goes first, so that a load can follow another with no gap."""
        scripted = [self._script[0]] if self._script else []
        expiring = [Step(at_us, name) for name, at_us in self._unplug_us.items()]
        return min(scripted + expiring, key=lambda step: step.at_us, default=None)

    def _take(self, step: Step) -> None:
        pack = self.pack
        if step.name and not step.device and step.name not in pack.devices:
            return  # someone has unplugged it ahead of the script
        if self.now_us > pack.now_us:
            self._move(pack.peek(self.now_us - pack.now_us))
        self.taken.append(step)
        self._unplug_us.pop(step.name, None)
        if step.for_us:
            self._unplug_us[step.name] = step.at_us + step.for_us
        step.apply(pack)
        self._settle()

    def _advance(self, time_us: int, progress: Callable[[int], None] | None) -> None:
        pack = self.pack
        strides = 0
        while pack.now_us < time_us:
            stride = self._stride = self._stride or self._plan()
            if pack.now_us + stride.us > time_us:
                break
            self._move(stride)
            strides += 1
            if progress and strides % _STRIDES_A_REPORT == 0:
                progress(pack.now_us)
        self.now_us = time_us

    def _plan(self) -> Stride:
        pack = self.pack
        most_us = self.protector.remaining_us(pack.now_us)
        if self._held:
            return pack.plan(min(most_us or _HOLD_US, _HOLD_US))
        stride = pack.plan(most_us)
        if stride.reading is not pack.reading and self._would_react(stride.reading):
            quiet_us = 0
            while stride.us - quiet_us > 1:
                middle = pack.peek((quiet_us + stride.us) // 2)
                if self._would_react(middle.reading):
                    stride = middle
                else:
                    quiet_us = middle.us
        return stride

    def _would_react(self, reading: Reading) -> bool:
        return self.protector.would_react(*millivolts(reading))

    def _move(self, stride: Stride) -> None:
        if len(self.events) >= MOST_EVENTS:
            raise TooManyEvents(
                f"stopped at {clock(self.now_us)}, at the limit of {MOST_EVENTS:,} events: "
                "the pack is cycling, so simulate less time"
            )
        self.pack.take(stride)
        self.now_us = self.pack.now_us
        if self._trace is not None and stride.reading is not self.pack.reading:  # a device has switched
            self._trace.add(self.now_us, *stride.reading)
        self._settle()

    def _settle(self) -> None:
        """Step the protector and solve the pack again, with no time passing, until neither changes."""
        pack, protector, now_us = self.pack, self.protector, self.now_us
        states = [protector.state]
        changes = []
        self._stride = None
        self._held = False
        while True:
            if self._trace is not None:
                self._trace.add(now_us, *pack.reading)
            readings_mv = millivolts(pack.reading)
            if self._held or not protector.step(now_us, *readings_mv):
                break
            pack.drive(protector.charge, protector.discharge, protector.pull)
            states.append(protector.state)
            changes.append(readings_mv)
            # Only the 0 V rule has no delay either way, so only it can loop. Hold its gate off for a while.
            self._held = len(changes) >= _MOST_CHANGES_AT_ONCE * (2 if protector.charge else 1)
        if self._held:
            loop = states[-4:]
            way_in = max((n for n, state in enumerate(states) if state not in loop), default=0)
            del changes[states.index(protector.state, way_in) :]
        for n, readings_mv in enumerate(changes, 1):
            self.events.add(now_us, states[n], *readings_mv)
