"""One browser tab: the requests it may make, and the frames it is sent."""

import dataclasses
import json
from collections.abc import Callable

from cellguard_tools.errors import UserError
from cellguard_tools.lab import drawing
from cellguard_tools.lab.board import BoardFeed
from cellguard_tools.lab.experiment import FASTEST, SLOWEST, Experiment
from cellguard_tools.lab.lessons import load_lessons
from cellguard_tools.lab.logbook import Json
from cellguard_tools.lab.shelf import CHEMISTRIES, PLUGS, Setup, Shelf
from cellguard_tools.sim.scenario import Scenario
from cellguard_tools.sim.scenario_file import load_scenario, to_toml
from cellguard_tools.userfiles import Table

PLAY, BOARD = "play", "board"  # the views that are not lessons
_STAGE_S = 3.5  # how long a lesson's stage takes to watch, its slow motion aside


class Visit:
    def __init__(self, shelf: Shelf, board: BoardFeed | None = None) -> None:
        self._shelf = shelf
        self._board = board
        self._lessons = load_lessons()
        self._view = BOARD if board else PLAY
        self._setup = Setup(
            shelf.first.name, "", "sodium-ion" if "sodium" in shelf.first.chemistry else "nmc"
        )
        self._run = 0
        self._slow_motion = True
        self._restart()

    def greeting(self) -> Json:
        return {
            "type": "hello",
            "parts": {name: sheet.chemistry for name, sheet in self._shelf.sheets.items()},
            "chemistries": CHEMISTRIES,
            "lessons": {name: dataclasses.asdict(lesson) for name, lesson in self._lessons.items()},
            "has_board": self._board is not None,
        }

    def frame(self, real_s: float) -> Json:
        """What to show, `real_s` after the frame before."""
        frame = {"type": "frame", "view": self._view, "run": self._run}
        if self._board and self._view == BOARD:
            return frame | self._board.view(self._trips.get(0))
        experiment = self._experiment
        experiment.watch(real_s)
        return frame | {
            "clock": experiment.clock(),
            "benches": [bench.view(self._trips.get(n)) for n, bench in enumerate(experiment.benches)],
            "setup": dataclasses.asdict(self._setup),
            "plugged": list(self._plugged.values()),
            "stages_begun": self._stages_begun,
        }

    def halt(self) -> None:
        self._experiment.stop_us = self._experiment.simulation.now_us

    def answer(self, text: str) -> Json | None:
        """Carry out one request. Most need no reply but the next frame. UserError says what is wrong."""
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise UserError("expected a request as a JSON object")
        request, handlers = Table(fields, ""), self._handlers()
        return handlers[request.choice("do", handlers)](request)

    def _handlers(self) -> dict[str, Callable[[Table], Json | None]]:
        """What may be asked in the present view. Nothing reaches a real board."""
        handlers: dict[str, Callable[[Table], Json | None]] = {"open": self._open, "trip": self._choose_trip}
        if self._view == BOARD:
            return handlers
        handlers |= {"pause": self._pause, "speed": self._set_speed, "slow": self._set_slow_motion}
        handlers |= {"step": lambda _: self._experiment.step(), "restart": lambda _: self._restart()}
        if self._view == PLAY:
            handlers |= {"setup": self._set_up, "plug": self._plug, "unplug": self._unplug}
            handlers |= {"charge": self._set_charge, "flatten": lambda _: self._experiment.do({"cell": 0})}
        else:
            handlers["next"] = self._next_stage
        return handlers | {"save": self._save}

    def _restart(self) -> None:
        lesson, setup = self._lessons.get(self._view), self._setup
        if lesson:
            scenario, names = load_scenario(lesson.scenario), lesson.parts
        else:
            scenario, names = Scenario("Saved from the lab", cell=setup.cell()), [setup.part, setup.beside]
        self._experiment = Experiment(scenario, [self._shelf.sheets[name] for name in names if name])
        self._experiment.slow_motion = self._slow_motion
        if lesson:
            self.halt()
        self._run += 1
        self._stages_begun = 0
        self._plugged: dict[str, str] = {}  # by slot
        self._trips: dict[int, int] = {}  # the capture chosen on each bench; 0 follows the latest

    def _open(self, request: Table) -> None:
        self._view = request.choice("view", [PLAY, *self._lessons, *([BOARD] if self._board else [])])
        self._restart()

    def _choose_trip(self, request: Table) -> None:
        self._trips[request.integer("bench", most=1)] = request.integer("number")

    def _pause(self, request: Table) -> None:
        self._experiment.paused = request.flag("on")

    def _set_speed(self, request: Table) -> None:
        self._experiment.speed = request.quantity("speed", "", least=SLOWEST, most=FASTEST)

    def _set_slow_motion(self, request: Table) -> None:
        self._slow_motion = self._experiment.slow_motion = request.flag("on")

    def _set_up(self, request: Table) -> None:
        self._setup = Setup(
            request.choice("part", self._shelf.sheets),
            request.choice("beside", ["", *self._shelf.sheets], ""),
            request.choice("chemistry", CHEMISTRIES),
            request.flag("worn", False),
        )
        self._restart()

    def _plug(self, request: Table) -> None:
        what = request.choice("what", PLUGS)
        step = self._setup.plug_step(what, request.quantity("current", "A", 1, least=0.01, most=10))
        self._experiment.do(step)
        self._plugged[drawing.slot_of(step["plug"])] = what

    def _unplug(self, request: Table) -> None:
        slot = request.choice("slot", drawing.SLOTS)
        if slot in self._plugged:  # a double click may ask twice
            self._experiment.do({"unplug": slot})
            del self._plugged[slot]

    def _set_charge(self, request: Table) -> None:
        self._experiment.do(
            {"cell": self._setup.volts_at(request.quantity("percent", "%", least=0, most=100))}
        )

    def _next_stage(self, _: Table) -> None:
        experiment, stages = self._experiment, self._lessons[self._view].stages
        now_us = experiment.simulation.now_us
        experiment.paused = False
        if now_us >= experiment.stop_us and self._stages_begun < len(stages):
            experiment.stop_us = stages[self._stages_begun].until_us
            experiment.speed = (experiment.stop_us - now_us) / 1e6 / _STAGE_S
            self._stages_begun += 1

    def _save(self, _: Table) -> Json:
        """The text goes to the browser, which saves it: the server writes no file."""
        first, *others = (bench.simulation for bench in self._experiment.benches)
        scenario = dataclasses.replace(first.as_scenario(), part=self._shelf.source(first.sheet.name))
        return {
            "type": "scenario",
            "text": to_toml(scenario),
            "beside": [self._shelf.source(other.sheet.name) for other in others],
        }
