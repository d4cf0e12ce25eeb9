"""Where the firmware runs while it is measured."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from cellguard.parts import Part
from cellguard_tools.boards import Board
from cellguard_tools.deploy.build import board_files, source_files
from cellguard_tools.errors import UserError, require
from cellguard_tools.fakes import FakeBoard
from cellguard_tools.parts import Datasheet
from cellguard_tools.rig import Rig
from cellguard_tools.verify.micropython import MicroPythonBoard
from cellguard_tools.verify.procedures import Procedures, Row
from cellguard_tools.verify.tester import Tester

TARGETS = {
    "host": "under CPython, on the fakes",
    "micropython": "under MicroPython on this PC",
    "rp2040": "on the emulated RP2040",
}


def measure(
    part: Part,
    sheet: Datasheet,
    board: Board,
    target: str,
    on_time: Callable[[float], None] = lambda time_us: None,
) -> list[Row]:
    """Make the board be `part`, and carry out the tests of `sheet` on it."""
    with _powered_up(part, board, target) as rig:
        return Procedures(Tester(rig, on_time), sheet, board).run()


@contextmanager
def _powered_up(part: Part, board: Board, target: str) -> Iterator[Rig]:
    if target == "host":
        with FakeBoard(part, board) as fake:
            yield fake
    elif target == "micropython":
        with closing(MicroPythonBoard(board, source_files(board, part))) as interpreter:
            yield interpreter
    else:
        files = board_files(board, part)
        if board.chip != "rp2040":
            raise UserError(f"{board.name} has no RP2040 to emulate: use --target host or micropython")
        require("rp2040py", "verify")
        from cellguard_tools.emulator.pico import EmulatedPico

        yield EmulatedPico(board, files)
