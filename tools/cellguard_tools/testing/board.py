"""A pack behind a fake board, which boots the real firmware and, beside it, a program of the user's."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from cellguard.events import Event
from cellguard.protector import STOPPED
from cellguard_tools.boards import load_board
from cellguard_tools.errors import UserError
from cellguard_tools.fakes import FakeBoard, pack_for
from cellguard_tools.parts import load_part
from cellguard_tools.report.timeline import Note
from cellguard_tools.sim.pack import Reading
from cellguard_tools.sim.scenario import Step
from cellguard_tools.sim.scenario_file import read_cell, read_step
from cellguard_tools.testing.base import Name, PackUnderTest, Quantity, Setting, plug_fields
from cellguard_tools.userfiles import Table

_LOOK_US = 1000
_START_US = 1_000_000


class ProtectedBoard(PackUnderTest):
    """Powers the board on, and runs until the protector has started or a second has passed.

    `app` becomes the board's main.py; a folder gives all its .py files. An exception that the program does
    not catch is raised from `run`. The other keywords are the keys of a scenario's [cell].
    """

    def __init__(
        self,
        part: Name,
        board: Name = "pico",
        *,
        app: Name | None = None,
        first_connection_lock: bool = False,
        **cell: Quantity,
    ) -> None:
        self._sheet = load_part(os.fspath(part))
        wiring = load_board(os.fspath(board))
        self._pack = pack_for(wiring, read_cell(Table(cell, "", "cell")))
        self._events: list[Event] = []
        self._taken: list[Note] = []
        self._told: Counter[tuple[str, str]] = Counter()
        self._switched: dict[int, Step] = {}  # by GPIO
        self._board = FakeBoard(
            self._sheet.part,
            wiring,
            pack=self._pack,
            files=_program_files(Path(app)) if app else None,
            first_connection_lock=first_connection_lock,
        )
        try:
            while not self._events and self._board.time_us < _START_US:
                self._run_us(_LOOK_US)
        except BaseException:
            self.close()
            raise
        self._events = self._events or [Event(0, STOPPED, 0, 0, 0, "not started")]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Power the board off, which ends its program."""
        self._board.close()

    @property
    def events(self) -> Sequence[Event]:
        return self._events

    @property
    def charge(self) -> bool:
        return self._board.gates[0]

    @property
    def discharge(self) -> bool:
        return self._board.gates[1]

    @property
    def time_s(self) -> float:
        return self._board.time_us / 1e6

    @property
    def output(self) -> str:
        """All that the board has printed."""
        return self._board.serial_output.decode(errors="replace").replace("\r\n", "\n")

    def times(self, name: str, what: str) -> int:
        """How often a device has done something that it tells of: times("node", "browns out")."""
        return self._told[name, what]

    def pin(self, gpio: int) -> bool:
        """Whether the program drives this pin high."""
        return self._board.is_high(gpio)

    def plug_on_pin(self, gpio: int, kind: str, name: str = "", **settings: Setting) -> None:
        """Keep a device attached while the pin is high, which is looked at every millisecond."""
        self._switched[gpio] = self._read(plug_fields(kind, name or f"{kind} on pin {gpio}", settings))

    def _reading(self) -> Reading:
        return self._pack.reading

    def _notes(self) -> list[Note]:
        return self._taken

    def _read(self, fields: dict[str, Any]) -> Step:
        return read_step(Table(fields, ""), self._board.time_us, self._pack.devices)

    def _do(self, fields: dict[str, Any]) -> None:
        self._take(self._read(fields))

    def _take(self, step: Step) -> None:
        step.apply(self._pack)
        self._taken.append((self._board.time_us, str(step)))

    def _run_us(self, duration_us: int) -> None:
        board = self._board
        end_us = board.time_us + duration_us
        while board.time_us < end_us:
            for gpio, step in self._switched.items():
                if self.pin(gpio) != (step.name in self._pack.devices):
                    self._take(step if self.pin(gpio) else Step(board.time_us, step.name))
            board.run_us(min(_LOOK_US, end_us - board.time_us), until_change=True)
            self._note_state()
            self._told.update(self._pack.news)
            self._pack.news.clear()
            if board.errors:
                raise board.errors.pop(0)

    def _note_state(self) -> None:
        """Look into the firmware from outside: its own event queue belongs to the user's program."""
        board = self._board
        firmware: Any = board.modules.get("cellguard")
        service = firmware.running() if hasattr(firmware, "running") else None  # it may be half imported
        runtime = service and service.runtime
        if runtime and not runtime.error:
            readings_mv = runtime.cell_mv, runtime.vm_mv, runtime.sense_mv
            event = Event(board.time_us, runtime.reported, *readings_mv, runtime.cause)
        else:
            event = Event(board.time_us, STOPPED, 0, 0, 0, service.cause if service else "")
        last = self._events[-1] if self._events else Event(0, STOPPED, 0, 0, 0)
        if event.state == last.state or (event.charge, event.discharge) != board.gates:
            return
        if (event.charge, event.discharge) != (last.charge, last.discharge):
            event.time_us = round(board.history[-1].time_us)  # a short is cut before the tick hears of it
        self._events.append(event)


def _program_files(app: Path) -> dict[str, bytes]:
    if app.is_file():
        return {"main.py": app.read_bytes()}
    if not (app / "main.py").is_file():
        raise UserError(f"{app}: expected a Python file, or a folder with a main.py")
    paths = {path.relative_to(app).as_posix(): path for path in app.rglob("*.py")}
    return {name: path.read_bytes() for name, path in paths.items() if "/." not in f"/{name}"}
