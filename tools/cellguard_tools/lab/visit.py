"""One browser tab: the requests it may make, and the frames it is sent."""

import dataclasses
import json
from collections.abc import Callable

from cellguard_tools.errors import UserError
from cellguard_tools.lab import address
from cellguard_tools.lab.experiment import END_US, FASTEST, SLOWEST, Experiment
from cellguard_tools.lab.lessons import load_lessons
from cellguard_tools.lab.logbook import Json
from cellguard_tools.lab.play import ACTIONS, Play
from cellguard_tools.lab.recording import Feed
from cellguard_tools.lab.shelf import CHEMISTRIES, Shelf, plugged
from cellguard_tools.sim.scenario_file import load_scenario, to_toml
from cellguard_tools.userfiles import Table

PLAY, BOARD = "play", "board"  # the views that are not lessons
_STAGE_S = 3.5  # how long a lesson's stage takes to watch, its slow motion aside
_SCENARIO_S = 15  # the same for a scenario that was opened


class Visit:
    """`view` is the one to start in; by default the board's, if there is one."""

    def __init__(self, shelf: Shelf, board: Feed | None = None, view: str = "") -> None:
        self._shelf = shelf
        self._board = board
        self._lessons = load_lessons()
        self._view = view or (BOARD if board else PLAY)
        self._play = Play(shelf)
        self._run = 0
        self._slow_motion = True
        self._restart()

    def greeting(self) -> Json:
        return {
            "type": "hello",
            "parts": self._parts(),
            "chemistries": CHEMISTRIES,
            "lessons": {name: dataclasses.asdict(lesson) for name, lesson in self._lessons.items()},
            "has_board": self._board is not None,
        }

    def frame(self, real_s: float) -> Json:
        """What to show, `real_s` after the frame before."""
        frame = {"type": "frame", "view": self._view, "run": self._run}
        if self._board and self._view == BOARD:
            return frame | self._board.view(self._trips.get(0))
        experiment, opened = self._experiment, self._play.opened
        experiment.watch(real_s)
        frame |= {
            "clock": experiment.clock(),
            "packs": [pack.view(self._trips.get(n)) for n, pack in enumerate(experiment.packs)],
        }
        if self._view != PLAY:
            return frame | {"stages_begun": self._stages_begun, "guess": self._guess}
        latest = "".join(map(str, experiment.simulation.taken[-1:]))
        return frame | {
            "parts": self._parts(),
            "setup": dataclasses.asdict(self._play.setup),
            "plugged": plugged(experiment.simulation.pack.devices),
            "opened": opened and {"title": opened.title, "latest": latest},
        }

    def address(self, exact: bool = False) -> Json:
        """The text that brings this view back. It is not `whole` if the experiment would not fit."""
        play, experiment = self._play, self._experiment
        fields: Json = {"lesson": self._view, "guess": self._guess, "step": self._stages_begun}
        if self._view == PLAY:
            fields = dataclasses.asdict(play.setup)
            fields["speed"] = experiment.speed != 1 and f"{experiment.speed:g}"
            fields |= {"paused": experiment.paused, "at_us": experiment.landmark_us(exact), **play.packed()}
        text = "" if self._view == BOARD else address.join(fields)
        if len(text) <= address.LONGEST:
            return {"type": "address", "text": text, "whole": True}
        known = {*self._shelf.sheets, *CHEMISTRIES}
        text = address.join({key: value for key, value in fields.items() if value in known})
        return {"type": "address", "text": text, "whole": False}

    def halt(self) -> None:
        self._experiment.halt()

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
        handlers |= {"go": self._go, "file": self._open_file}
        if self._view == BOARD:
            return handlers
        handlers |= {"pause": self._pause, "speed": self._set_speed, "slow": self._set_slow_motion}
        handlers |= {"step": lambda _: self._experiment.step(), "restart": lambda _: self._restart()}
        if self._view == PLAY:
            handlers |= {"setup": self._set_up, "close": self._close_scenario}
            handlers |= dict.fromkeys(ACTIONS, self._act)
        else:
            handlers |= {"guess": self._take_guess, "next": self._next_stage}
        return handlers | {"save": self._save, "share": self._share}

    def _parts(self) -> Json:
        return {name: sheet.chemistry for name, sheet in self._play.shelf.sheets.items()}

    def _restart(self) -> None:
        play = self._play
        if lesson := self._lessons.get(self._view):
            sheets = [self._shelf.sheets[name] for name in lesson.parts]
            self._experiment = Experiment(load_scenario(lesson.scenario), sheets)
            self.halt()
        else:
            self._experiment = Experiment(play.scenario(), [play.shelf.sheets[it] for it in play.chosen()])
            if play.opened and (duration_us := play.opened.duration_us):
                self._experiment.pause_us = duration_us
                self._experiment.speed = _speed_for(
                    duration_us, min(_SCENARIO_S, max(duration_us / 1e6, _STAGE_S))
                )
        self._experiment.slow_motion = self._slow_motion
        self._run += 1
        self._stages_begun = self._guess = 0
        self._trips: dict[int, int] = {}  # the capture chosen on each pack; 0 follows the latest
        play.forget()

    def _open(self, request: Table) -> None:
        self._view = request.choice("view", [PLAY, *self._lessons, *([BOARD] if self._board else [])])
        self._restart()

    def _open_file(self, request: Table) -> Json | None:
        warnings = self._play.open(request)
        self._view = PLAY
        self._restart()
        return {"type": "notice", "message": " ".join(f"{it}." for it in warnings)} if warnings else None

    def _close_scenario(self, _: Table) -> None:
        self._play.opened = None
        self._restart()

    def _go(self, request: Table) -> None:
        """Open an address. All of it is checked before anything changes."""
        fields = address.split(request.text("address", longest=2 * address.LONGEST))
        if "lesson" in fields:
            self._go_to_lesson(fields)
        else:
            self._go_to_experiment(fields)

    def _go_to_lesson(self, fields: Table) -> None:
        fields.allow("lesson", "guess", "step")
        view = fields.choice("lesson", self._lessons)
        lesson = self._lessons[view]
        guess = fields.integer("guess", 0, most=len(lesson.guesses))
        stages = lesson.stages[: fields.integer("step", 0, most=len(lesson.stages))]
        self._view = view
        self._restart()
        self._guess, self._stages_begun = guess, len(stages)
        if stages:
            self._experiment.stop_us = stages[-1].until_us
            self._experiment.catch_up(stages[-1].until_us)

    def _go_to_experiment(self, fields: Table) -> None:
        fields.allow("part", "beside", "chemistry", "worn", "speed", "paused", "at_us", "files", "done")
        play, until_us = Play(self._shelf), fields.integer("at_us", 0, most=END_US)
        for file in fields.tables("files"):
            play.open(file)
        play.set_up(fields)
        speed, paused = (
            fields.quantity("speed", "", 1, least=SLOWEST, most=FASTEST),
            fields.flag("paused", False),
        )
        actions, steps, at_us = fields.tables("done"), [], 0
        for action in actions:
            at_us = action.integer("at_us", least=at_us, most=until_us)
            steps.append((at_us, play.step_for(action)))
        self._view, self._play = PLAY, play
        self._restart()
        experiment = self._experiment
        experiment.speed, experiment.paused = speed, paused
        if experiment.pause_us < until_us:
            experiment.pause_us = END_US
        experiment.catch_up(until_us, steps)
        for action, (at_us, step) in zip(actions, steps, strict=True):
            self._note(action, step, at_us)

    def _choose_trip(self, request: Table) -> None:
        self._trips[request.integer("pack", most=1)] = request.integer("number")

    def _pause(self, request: Table) -> None:
        self._experiment.paused = request.flag("on")

    def _set_speed(self, request: Table) -> None:
        self._experiment.speed = request.quantity("speed", "", least=SLOWEST, most=FASTEST)
        self._experiment.hurries_charging = False

    def _set_slow_motion(self, request: Table) -> None:
        self._slow_motion = self._experiment.slow_motion = request.flag("on")

    def _set_up(self, request: Table) -> None:
        self._play.set_up(request)
        self._restart()

    def _act(self, request: Table) -> None:
        step = self._play.step_for(request)
        self._experiment.do(step)
        self._note(request, step, self._experiment.simulation.now_us)

    def _note(self, action: Table, step: Json, at_us: int) -> None:
        self._play.note(action, at_us)
        if "charger" in step.values():  # in real time, a faulty one would seem to do nothing for an hour
            faulty = action.values.get("what") == "faulty"
            self._experiment.hurries_charging = faulty and self._experiment.speed == 1

    def _take_guess(self, request: Table) -> None:
        if self._stages_begun:
            raise UserError("the experiment has begun: start again to make another guess")
        self._guess = request.integer("number", least=1, most=len(self._lessons[self._view].guesses))

    def _next_stage(self, _: Table) -> None:
        experiment, stages = self._experiment, self._lessons[self._view].stages
        now_us = experiment.simulation.now_us
        experiment.paused = False
        if now_us >= experiment.stop_us and self._stages_begun < len(stages):
            experiment.stop_us = stages[self._stages_begun].until_us
            experiment.speed = (experiment.stop_us - now_us) / 1e6 / _STAGE_S
            self._stages_begun += 1

    def _share(self, _: Table) -> Json:
        """A lesson is handed on from its start, and without the sender's guess."""
        if self._view != PLAY:
            return {"type": "link", "text": address.join({"lesson": self._view}), "whole": True}
        return self.address(exact=True) | {"type": "link"}

    def _save(self, _: Table) -> Json:
        """The text goes to the browser, which saves it: the server writes no file."""
        lesson = self._lessons.get(self._view)
        first, *others = map(self._play.shelf.source, lesson.parts if lesson else self._play.chosen())
        scenario = dataclasses.replace(self._experiment.simulation.as_scenario(), part=first)
        return {"type": "scenario", "text": to_toml(scenario), "beside": others}


def _speed_for(span_us: int, watched_s: float) -> float:
    return min(max(span_us / 1e6 / watched_s, SLOWEST), FASTEST)
