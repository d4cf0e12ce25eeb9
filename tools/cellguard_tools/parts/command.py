"""`cellguard parts`: the protection ICs, their limits and the currents at which they trip."""

import argparse
import json
from typing import Any

from cellguard import parts
from cellguard_tools.parts import tables
from cellguard_tools.parts.arguments import load_and_warn
from cellguard_tools.parts.catalogue import Datasheet, all_parts
from cellguard_tools.units import format_quantity, positive_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a part, or your own part file (.toml)")
    parser.add_argument(
        "--resistance",
        metavar="R",
        help='of the path that senses current, such as "50 mohm": gives the trip currents',
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with the parts' names as keys")


def run(args: argparse.Namespace) -> int:
    resistance_ohm = positive_option(args.resistance, "--resistance", "ohm")
    sheets = all_parts() if args.name is None else [load_and_warn(args.name)]
    if args.json:
        print(json.dumps({sheet.name: _fields(sheet, resistance_ohm) for sheet in sheets}, indent=2))
        return 0
    if args.name is None:
        print(tables.aligned(tables.overview(sheets)))
        print("\nTypical values. `cellguard parts NAME` gives a part's limits, delays and rules.")
    else:
        [sheet] = sheets
        print(f"{sheet.name}, for one {sheet.chemistry} cell, at 25 °C\n")
        print(tables.aligned(tables.limits(sheet)), tables.aligned(tables.rules(sheet)), sep="\n\n")
    if resistance_ohm is not None:
        print(f"\nTrip currents through {format_quantity(resistance_ohm, 'ohm')}, min / typical / max:")
        print(tables.aligned(tables.currents(sheets, resistance_ohm)))
    return 0


def _fields(sheet: Datasheet, resistance_ohm: float | None) -> dict[str, Any]:
    def spreads(names: tuple[str, ...], divisor: float) -> dict[str, Any]:
        present = [name for name in names if name in sheet.limits]
        return {name[:-3]: _spread(tables.spread(sheet, name), divisor) for name in present}

    fields = {
        "family": sheet.family,
        "chemistry": sheet.chemistry,
        "thresholds_v": spreads(parts.THRESHOLDS, 1e3),
        "delays_s": spreads(parts.DELAYS, 1e6),
        "options": {name: getattr(sheet.part, name) for name in (*parts.SWITCHES, "sleep")},
        "pull_up_ohm": sheet.pull_up_ohm,
        "pull_down_ohm": sheet.pull_down_ohm,
        "warnings": list(sheet.warnings),
    }
    if resistance_ohm is not None:
        currents = tables.trip_currents_a(sheet, resistance_ohm)
        fields["resistance_ohm"] = resistance_ohm
        fields["trip_currents_a"] = {fault: _spread(amps, 1) for fault, amps in currents.items()}
    return fields


def _spread(values: tables.Spread, divisor: float) -> dict[str, float | None]:
    scaled = (None if value is None else round(value / divisor, 9) for value in values)
    return dict(zip(("min", "typ", "max"), scaled, strict=True))
