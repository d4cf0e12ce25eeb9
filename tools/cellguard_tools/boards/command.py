"""`cellguard boards`: each board's wiring, and which protections it is fast enough for."""

import argparse
import json
from typing import Any

from cellguard_tools.boards import Board, all_boards, load_board, tables
from cellguard_tools.boards.windows import verdicts
from cellguard_tools.circuit.schematic import draw
from cellguard_tools.errors import UserError
from cellguard_tools.parts.arguments import add_part_argument, part_from
from cellguard_tools.parts.tables import aligned
from cellguard_tools.userfiles import write_atomically

_UNTRIED = "Nothing has run on a physical board."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a board, or your own board file (.toml)")
    add_part_argument(parser, required=False)
    parser.add_argument("--schematic", metavar="FILE.svg", help="draw the named board's circuit")
    parser.add_argument("--json", action="store_true", help="print JSON, with the boards' names as keys")


def run(args: argparse.Namespace) -> int:
    boards = all_boards() if args.name is None else [load_board(args.name)]
    if args.part is not None:
        part = part_from(args).part
        for board in boards:
            board.check_part(part)
    if args.schematic is not None:
        _write_schematic(boards, args.schematic)
    if args.json:
        print(json.dumps({board.name: _fields(board) for board in boards}, indent=2))
    elif args.name is None:
        print("Does each protection trip inside its datasheet's window?\n")
        print(aligned(tables.overview(boards)))
        print(f"\n{_UNTRIED} `cellguard boards NAME` gives a board's pins.")
    else:
        [board] = boards
        heading = board.name if board.title == board.name else f"{board.name}: {board.title}"
        print(heading, aligned(tables.pins(board)), aligned(tables.windows(board)), _UNTRIED, sep="\n\n")
    return 0


def _write_schematic(boards: list[Board], path: str) -> None:
    if len(boards) > 1:
        raise UserError(
            "--schematic draws one board: name it, as in `cellguard boards pico --schematic pico.svg`"
        )
    if not path.lower().endswith(".svg"):
        raise UserError(f"--schematic writes SVG: end the name with .svg, not {path!r}")
    if boards[0].circuit == "custom":
        raise UserError(
            f"{boards[0].name} gives gains of its own, so its circuit is not known: give [resistors]"
        )
    write_atomically(path, draw(boards[0]).svg())


def _fields(board: Board) -> dict[str, Any]:
    def outputs(pins: dict[str, int]) -> dict[str, Any]:
        return {role: {"gpio": gpio, "on": 1} for role, gpio in pins.items()}

    return {
        "title": board.title,
        "chip": board.chip,
        "driver": board.driver,
        "vref_v": board.reference_v,
        "adc": {
            node: {"gpio": channel.gpio, "gain": channel.gain, "offset_v": channel.offset_v}
            for node, channel in board.adc.items()
        },
        "gates": outputs(board.gates),
        "pulls": outputs(board.pulls),
        "latch": outputs(board.latch) if board.latch else None,
        "sense_mohm": board.sense_mohm,
        "protections": {
            fault: {
                "meets_window": not verdict.late_for,
                "late_for": verdict.late_for,
                "timed_by": verdict.timed_by,
                "known_from": verdict.known_from,
            }
            for fault, verdict in verdicts(board).items()
        },
    }
