"""One or two simulated packs under the same treatment, run at a pace that a person can follow."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any

from cellguard_tools.errors import UserError
from cellguard_tools.lab import drawing
from cellguard_tools.lab.logbook import Json, Logbook, delay_us
from cellguard_tools.parts import Datasheet
from cellguard_tools.sim.circuit import Path
from cellguard_tools.sim.engine import Simulation
from cellguard_tools.sim.scenario import Scenario
from cellguard_tools.sim.scenario_file import LONGEST_S

PATH = Path(resistance_ohm=0.06, sense_ohm=0.05)
SLOWEST, FASTEST = 1e-5, 1e3  # simulated seconds in each real one
SHOWN_DELAY_S = 2.0  # how long a delay lasts in slow motion
MOST_STEPS = 5000  # so that the saved scenario stays small enough to be read again
END_US = LONGEST_S * 1_000_000

_FET_OHM = (PATH.resistance_ohm - PATH.sense_ohm) / 2
_STEP_S = 0.1  # of watching, that one press of Step is worth
_STEPS_A_DELAY = 10
_WORK_S = 0.025  # the most computing for one frame: beyond it time runs slower, and the page stays alive


class Bench:
    """One simulated pack."""

    def __init__(self, scenario: Scenario, sheet: Datasheet) -> None:
        self.simulation = Simulation(scenario, sheet)
        self._logbook = Logbook(sheet.part)
        self._logged = self._shown_us = 0

    def view(self, trip: int | None) -> Json:
        """The present, and under "swept" the extremes since the last view."""
        simulation, protector = self.simulation, self.simulation.protector
        events = simulation.events[self._logged :]
        self._logged += len(events)
        for event in events:
            self._logbook.add(event)
        reading, pack = simulation.reading, simulation.pack
        rows = [row[1:] for row in simulation.trace(self._shown_us).rows() if row[0] > self._shown_us]
        self._shown_us = simulation.now_us
        return self._logbook.status(simulation.timers()) | {
            "volts": drawing.nodes(reading, protector.charge, protector.discharge, _FET_OHM),
            "current_a": reading.current_a,
            "conduction": dict(zip(drawing.GATES, pack.conduction(reading), strict=True)),
            "devices": drawing.branches(pack.devices, reading),
            "percent": simulation.charge_percent,
            "sense_ohm": PATH.sense_ohm,
            "swept": drawing.swept([reading, *rows], [protector.state, *(event.state for event in events)]),
            "capture": self._logbook.capture(trip, simulation.trace),
        }


class Experiment:
    """It runs until `stop_us`. With `slow_motion`, the first run of each delay after a step is drawn out."""

    def __init__(self, scenario: Scenario, sheets: Sequence[Datasheet]) -> None:
        self.benches = [Bench(dataclasses.replace(scenario, path=PATH), sheet) for sheet in sheets]
        self.simulation = self.benches[0].simulation
        self.speed = 1.0
        self.slow_motion = True
        self.paused = False
        self.stop_us = END_US
        self.watched_s = 0.0  # real time spent running, along which the scope sweeps
        self.lagging = False
        self._spare_us = 0.0
        self._steps_seen = 0
        self._first_ends_us: dict[tuple[int, str], int] = {}

    @property
    def running(self) -> bool:
        return not self.paused and self.simulation.now_us < self.stop_us

    def do(self, fields: Mapping[str, Any]) -> None:
        if len(self.simulation.taken) >= MOST_STEPS:
            raise UserError(f"this experiment has had {MOST_STEPS:,} steps: save it and start again")
        for bench in self.benches:
            bench.simulation.do(fields)

    def watch(self, real_s: float) -> None:
        """Let this much real time go by."""
        give_up_at = time.monotonic() + _WORK_S
        self.lagging = False
        while real_s > 0 and self.running and not self.lagging:
            us_a_second = self._pace() * 1e6
            ahead_us, quiet_us = self._spare_us + real_s * us_a_second, self._quiet_us()
            if ahead_us < quiet_us:
                spent_s, self._spare_us = real_s, ahead_us % 1
            else:
                spent_s, self._spare_us = (quiet_us - self._spare_us) / us_a_second, 0.0
            self._run(min(int(ahead_us), quiet_us))
            real_s -= spent_s
            self.watched_s += spent_s
            self.lagging = real_s > 0 and time.monotonic() > give_up_at

    def step(self) -> None:
        """Pause, and go on a little: no further than the start or the end of a delay."""
        self.paused = True
        end_us = min(self.simulation.now_us + self._step_us(), self.stop_us)
        if end_us > self.simulation.now_us:
            self.watched_s += SHOWN_DELAY_S / _STEPS_A_DELAY
        delays = self._delays()
        while self.simulation.now_us < end_us and self._delays() == delays:
            self._run(min(end_us - self.simulation.now_us, self._quiet_us()))

    def clock(self) -> Json:
        return {
            "now_us": self.simulation.now_us,
            "watched_s": self.watched_s,
            "running": self.running,
            "ended": self.simulation.now_us >= self.stop_us,
            "speed": self.speed,
            "pace": self._pace(),
            "slow_motion": self.slow_motion,
            "lagging": self.lagging,
            "step_us": self._step_us(),
        }

    def _run(self, us: int) -> None:
        end_us = self.simulation.now_us + us
        for bench in self.benches:
            bench.simulation.run_until(end_us)

    def _quiet_us(self) -> int:
        until_us = min(self.stop_us, *(bench.simulation.quiet_until_us() for bench in self.benches))
        return until_us - self.simulation.now_us

    def _delays(self) -> dict[tuple[int, str], int]:
        """When each running delay will end, by its bench and its fault."""
        return {
            (n, fault): self.simulation.now_us + left_us
            for n, bench in enumerate(self.benches)
            for fault, left_us in bench.simulation.timers().items()
        }

    def _length_us(self, n: int, fault: str) -> int:
        return delay_us(self.benches[n].simulation.sheet.part, fault) or 0

    def _pace(self) -> float:
        """Only a delay's first run is slowed, or a pack that cycles would hold time still for ever."""
        if self._steps_seen != len(self.simulation.taken):
            self._steps_seen = len(self.simulation.taken)
            self._first_ends_us.clear()
        paces = [
            self._length_us(*key) / 1e6 / SHOWN_DELAY_S
            for key, end_us in self._delays().items()
            if self._first_ends_us.setdefault(key, end_us) == end_us and self.slow_motion
        ]
        return min([self.speed, *paces])

    def _step_us(self) -> int:
        shares_us = [self._length_us(*key) / _STEPS_A_DELAY for key in self._delays()]
        return max(1, round(min([self.speed * _STEP_S * 1e6, *shares_us])))
