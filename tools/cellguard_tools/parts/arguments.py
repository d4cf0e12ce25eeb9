"""The `--part` option, as every command offers it."""

import argparse
import sys

from cellguard_tools.parts.datasheet import Datasheet
from cellguard_tools.parts.own import load_part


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
    return load_and_warn(args.part)


def load_and_warn(name_or_path: str) -> Datasheet:
    sheet = load_part(name_or_path)
    for warning in sheet.warnings:
        print(f"cellguard: warning: {warning}", file=sys.stderr)
    return sheet
