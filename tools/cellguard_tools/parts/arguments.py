"""The `--part` option, as every command offers it."""

import argparse
import sys

from cellguard_tools.parts.catalogue import Datasheet, load_part


def add_part_argument(
    parser: argparse.ArgumentParser, default: str | None = None, required: bool = True
) -> None:
    """Add `--part`. With a default it is never required."""
    summary = "a name from `cellguard parts`, or your own part file (.toml)"
    parser.add_argument(
        "--part",
        default=default,
        required=required and default is None,
        help=summary + (f" (default: {default})" if default else ""),
    )


def part_from(args: argparse.Namespace) -> Datasheet:
    """The part that `--part` names. Its warnings go to standard error."""
    sheet = load_part(args.part)
    for warning in sheet.warnings:
        print(f"cellguard: warning: {warning}", file=sys.stderr)
    return sheet
