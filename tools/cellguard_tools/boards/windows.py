"""Which protections trip inside their datasheet windows on a board, and how that is known."""

import math
from dataclasses import dataclass

from cellguard import parts
from cellguard_tools.boards.board import Board
from cellguard_tools.boards.loader import all_boards
from cellguard_tools.parts.catalogue import all_parts

EMULATED, FAKES, CIRCUIT, ESTIMATE = "emulated chip", "host fakes only", "circuit simulation", "estimate"

_TICK_US = 1000
_USB_EXCHANGE_US = 2000


@dataclass(frozen=True)
class Verdict:
    timed_by: str
    late_for: tuple[str, ...]  # the built-in parts whose window it misses
    of_parts: int  # how many have this protection
    known_from: str

    @property
    def summary(self) -> str:
        if len(self.late_for) == self.of_parts:
            return "no"
        return f"{self.of_parts - len(self.late_for)} of {self.of_parts} parts" if self.late_for else "yes"


def verdicts(board: Board) -> dict[str, Verdict]:
    """By the name of the fault. Nothing has been run on a board of the user's own, so all is an estimate."""
    built_in = board in all_boards()
    found = {}
    for field in parts.DELAYS:
        fault = field.removesuffix("_us")
        timed_by, known_from = _timing(board, fault)
        sheets = [sheet for sheet in all_parts() if getattr(sheet.part, field) is not None]
        late_for = tuple(
            sheet.name
            for sheet in sheets
            if timed_by in ("1 ms tick", "USB loop")
            and _latest_us(board, getattr(sheet.part, field)) > (sheet.limits[field][1] or math.inf)
        )
        found[fault] = Verdict(timed_by, late_for, len(sheets), known_from if built_in else ESTIMATE)
    return found


def _timing(board: Board, fault: str) -> tuple[str, str]:
    if board.driver == "blinka":
        return "USB loop", ESTIMATE
    known_from = EMULATED if board.name == "pico" else FAKES  # the emulator runs only the plain Pico's image
    if fault == "short_circuit" and board.latch:
        return "latch", CIRCUIT
    return "PIO guard" if fault == "short_circuit" and board.driver == "rp2" else "1 ms tick", known_from


def _latest_us(board: Board, delay_us: int) -> int:
    """A fault is seen up to a period late, is timed in whole periods, and then the gate must be written."""
    if board.driver == "blinka":
        period_us, write_us = _USB_EXCHANGE_US * len(board.adc), _USB_EXCHANGE_US
    else:
        period_us, write_us = _TICK_US, 0
    return period_us * (1 + math.ceil(delay_us / period_us)) + write_us
