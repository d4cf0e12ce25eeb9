"""Parts as rows of text, for the terminal and for the docs."""

from collections.abc import Sequence

from cellguard import parts
from cellguard_tools.docs import markdown_table
from cellguard_tools.parts.catalogue import Datasheet, all_parts
from cellguard_tools.units import format_quantity

Rows = Sequence[Sequence[str]]  # the first is the heading
Spread = tuple[float | None, float, float | None]  # minimum, typical, maximum

_CURRENT_FAULTS = ("discharge_overcurrent", "short_circuit", "charge_overcurrent")
_SLEEP = {
    parts.NEVER_SLEEPS: "recovers by itself",
    parts.SLEEPS_ABOVE_HALF: "sleeps while vm is above half the cell",
    parts.SLEEPS_NEAR_CELL: "sleeps while vm is within 0.1 V of the cell",
}


def format_field(field: str, value: float | None) -> str:
    if value is None:
        return "–"
    if field.endswith("_us"):
        return format_quantity(value / 1e6, "s")
    return f"{value:g} mV" if field[:-3] in _CURRENT_FAULTS else f"{value / 1000:.3f} V"


def spread(sheet: Datasheet, field: str) -> Spread:
    low, high = sheet.limits[field]
    return low, getattr(sheet.part, field), high


def trip_currents_a(sheet: Datasheet, resistance_ohm: float) -> dict[str, Spread]:
    """The size of the current at which each protection trips: least, typical and most."""
    currents: dict[str, Spread] = {}
    for fault in _CURRENT_FAULTS:
        if getattr(sheet.part, f"{fault}_us") is not None:
            low, typical, high = (abs(mv or 0) / 1e3 / resistance_ohm for mv in spread(sheet, f"{fault}_mv"))
            currents[fault] = (min(low, high), typical, max(low, high))
    return currents


def overview(sheets: Sequence[Datasheet]) -> Rows:
    fields = ("overcharge_mv", "overdischarge_mv", *(f"{fault}_mv" for fault in _CURRENT_FAULTS))
    rows = [["Part", "Overcharge", "Overdischarge", "Overcurrent", "Short", "Charge overcurrent"]]
    rows[0] += ["0 V charging", "Sleeps", "Cell"]
    for sheet in sheets:
        part = sheet.part
        levels = [getattr(part, field) if getattr(part, f"{field[:-3]}_us") else None for field in fields]
        zero_volt = "allowed" if part.zero_volt_charging else "inhibited"
        sleeps = "no" if part.sleep == parts.NEVER_SLEEPS else "yes"
        rows.append([part.name, *map(format_field, fields, levels), zero_volt, sleeps, sheet.chemistry])
    return rows


def limits(sheet: Datasheet) -> Rows:
    rows = [["", "Min", "Typical", "Max"]]
    for field in parts.THRESHOLDS + parts.DELAYS:
        if getattr(sheet.part, field) is not None:
            rows.append([_label(sheet, field), *(format_field(field, it) for it in spread(sheet, field))])
    return rows


def _label(sheet: Datasheet, field: str) -> str:
    if field == "zero_volt_mv":
        return "Least charger for a 0 V cell" if sheet.part.zero_volt_charging else "Least cell to be charged"
    if field == "charge_overcurrent_mv" and sheet.part.charge_overcurrent_us is None:
        return "Charger detection"
    return field[:-3].replace("_", " ").capitalize() + (" delay" if field in parts.DELAYS else "")


def rules(sheet: Datasheet) -> Rows:
    part = sheet.part
    short_release = "short circuit" if part.short_releases_early else "overcurrent"
    pull_up, pull_down = (format_quantity(ohm, "ohm") for ohm in (sheet.pull_up_ohm, sheet.pull_down_ohm))
    return [
        ["Charging at 0 V", "allowed" if part.zero_volt_charging else "inhibited"],
        ["In overdischarge", _SLEEP[part.sleep]],
        ["A charger holds overcharge", "yes" if part.charger_holds_overcharge else "no"],
        ["Overcharge pulls vm up", "yes" if part.overcharge_pulls_up else "no"],
        ["A short is released", f"below the {short_release} threshold"],
        ["Pulls on vm", f"{pull_up} up, {pull_down} down"],
    ]


def currents(sheets: Sequence[Datasheet], resistance_ohm: float) -> Rows:
    rows = [["Part", "Overcurrent (A)", "Short (A)", "Charge overcurrent (A)"]]
    for sheet in sheets:
        amps = trip_currents_a(sheet, resistance_ohm)
        cells = (" / ".join(f"{float(f'{a:.3g}'):g}" for a in amps.get(f, ())) for f in _CURRENT_FAULTS)
        rows.append([sheet.name, *(cell or "–" for cell in cells)])
    return rows


def aligned(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def overview_markdown() -> str:
    return markdown_table(overview(all_parts()))


def currents_markdown() -> str:
    return markdown_table(currents(all_parts(), 0.05))


def thresholds_markdown() -> str:
    return _spreads_markdown(parts.THRESHOLDS, 1)


def delays_markdown() -> str:
    return _spreads_markdown(parts.DELAYS, 1000)


def _spreads_markdown(fields: Sequence[str], divisor: int) -> str:
    rows = [["Part", *(field[:-3].replace("_", " ").capitalize() for field in fields)]]
    for sheet in all_parts():
        rows.append([sheet.name])
        for field in fields:
            values = spread(sheet, field) if field in sheet.limits else (None,)
            rows[-1].append(" / ".join("–" if it is None else f"{it / divisor:g}" for it in values))
    return markdown_table(rows)
