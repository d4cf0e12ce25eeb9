"""The options that say what a board is to be."""

import argparse
import sys

from cellguard.parts import Part
from cellguard_tools.boards import Board, load_board
from cellguard_tools.boards.fit import check_fit
from cellguard_tools.boards.windows import late_warnings
from cellguard_tools.parts import add_part_argument, part_from


def add_target_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--board", required=True, help="a name from `cellguard boards`, or your own board file (.toml)"
    )
    add_part_argument(parser)
    parser.add_argument(
        "--first-connection-lock",
        action=argparse.BooleanOptionalAction,
        help="allow no discharge after a start until a charger has been attached",
    )


def target_from(args: argparse.Namespace, warnings: list[str] | None = None) -> tuple[Board, Part]:
    """Adds what the board does badly as that part to `warnings`. UserError if it cannot be that part."""
    board, sheet = load_board(args.board), part_from(args)
    found = check_fit(board, sheet) + late_warnings(board, sheet)
    if warnings is not None:
        warnings += found
    return board, sheet.part


def warn(warnings: list[str]) -> None:
    """For when the work is known to go ahead, so that a refusal stays one line."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
