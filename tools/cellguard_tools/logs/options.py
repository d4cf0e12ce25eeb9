"""What a user can say about a log, where the file does not say it or says it wrongly."""

import argparse
from dataclasses import dataclass, field

from cellguard_tools.errors import UserError
from cellguard_tools.units import positive_option, unit_scale

ROLES = {"time": "s", "cell": "V", "vm": "V", "sense": "V", "current": "A"}  # with the base unit of each
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " ", "aligned": "  "}
DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Options:
    columns: dict[str, str] = field(default_factory=dict)  # by role: a title, a number from 1, or "none"
    units: dict[str, str] = field(default_factory=dict)
    resistance_ohm: float | None = None
    positive: str | None = None
    idle_current_a: float | None = None
    interval_s: float | None = None
    cell_v: float | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a log's current").add_argument
    add("--resistance", metavar="R", help='of the path that senses current, such as "50 mohm"')
    add("--positive", choices=("charge", "discharge"), help="what a positive current means")
    add("--idle-current", metavar="I", help="up to this, nothing counts as attached")
    add = parser.add_argument_group("reading a log (worked out from the file unless given)").add_argument
    for role, unit in ROLES.items():
        absent = "" if role in ("time", "cell") else ", or none"
        add(f"--{role}-column", metavar="COLUMN", help=f"its title or its number from 1{absent}")
        add(f"--{role}-unit", metavar="UNIT", help=f"such as {unit} or m{unit}")
    add("--interval", metavar="T", help="time between rows, in place of a time column")
    add("--cell-voltage", metavar="V", help="a steady cell voltage, in place of a cell column")
    add("--separator", choices=SEPARATORS, help="between fields; aligned is two or more spaces")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="of day, month and year in dates")
    add("--encoding", help="such as cp1251 or gbk")
    add("--sheet", help="the sheet of a workbook")


def options_from(args: argparse.Namespace) -> Options:
    def given(suffix: str) -> dict[str, str]:
        return {role: text for role in ROLES if (text := getattr(args, f"{role}_{suffix}")) is not None}

    for role, spelling in given("unit").items():
        if unit_scale(spelling, ROLES[role]) is None:
            raise UserError(f"--{role}-unit: expected a unit such as m{ROLES[role]}, not {spelling!r}")
    return Options(
        columns=given("column"),
        units=given("unit"),
        resistance_ohm=positive_option(args.resistance, "--resistance", "ohm"),
        positive=args.positive,
        idle_current_a=positive_option(args.idle_current, "--idle-current", "A"),
        interval_s=positive_option(args.interval, "--interval", "s"),
        cell_v=positive_option(args.cell_voltage, "--cell-voltage", "V"),
        separator=args.separator,
        decimal=args.decimal,
        date_order=args.date_order,
        encoding=args.encoding,
        sheet=args.sheet,
    )
