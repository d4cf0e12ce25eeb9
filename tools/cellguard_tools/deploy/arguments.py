"""The options that say what a board is to be."""

import argparse

from cellguard_tools.parts import add_part_argument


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
