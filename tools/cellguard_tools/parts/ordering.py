"""What the makers offer. Only the DV6240 is made to order; the other sheets describe one part each."""

from collections.abc import Iterator

from cellguard import parts
from cellguard.parts import Part
from cellguard_tools.docs import markdown_table
from cellguard_tools.parts.catalogue import Datasheet, all_parts
from cellguard_tools.parts.tables import format_field

# Lowest, highest and step. The sheet gives two overcharge ranges, and this spans both.
_DV6240_RANGES_MV = {
    "overcharge_mv": (3900, 4600, 5),
    "overcharge_release_mv": (4000, 4600, 10),
    "overdischarge_mv": (2000, 3400, 10),
    "overdischarge_release_mv": (2000, 3400, 10),
    "discharge_overcurrent_mv": (15, 200, 5),
    "short_circuit_mv": (65, 500, 25),
    "charge_overcurrent_mv": (-200, -15, 5),
}
_DV6240_DELAYS_US = {
    "overcharge_us": (256_000, 512_000, 1_000_000),
    "overdischarge_us": (32_000, 64_000, 128_000),
    "discharge_overcurrent_us": (4_000, 8_000, 16_000),
    "short_circuit_us": (250,),
    "charge_overcurrent_us": (4_000, 8_000, 16_000),
}


def departures(part: Part, standard: Datasheet, base: Part) -> Iterator[str]:
    """How `part` differs from what can be bought. `standard` is `base` with the user's options."""
    changed = [field for field in parts.FIELDS[1:] if getattr(part, field) != getattr(base, field)]
    if standard.family != "DV6240":
        if changed:
            yield f"the {base.name} sheet offers no variants; its tolerances are assumed for the new values"
        return
    for field in changed:
        if problem := _dv6240_problem(field, part, standard.part):
            yield problem


def _dv6240_problem(field: str, part: Part, standard: Part) -> str:
    value = getattr(part, field)
    if field == "zero_volt_mv":
        return "" if value == standard.zero_volt_mv else "the DV6240's zero_volt level cannot be ordered"
    if any(value == getattr(sheet.part, field) for sheet in all_parts() if sheet.family == "DV6240"):
        return ""
    if field in _DV6240_RANGES_MV:
        low, high, step = _DV6240_RANGES_MV[field]
        subject = f"{field[:-3]} {format_field(field, value)}"
        if not low <= value <= high:
            return f"{subject} is outside the DV6240's range, {_range(field)}"
        # The catalogue counts steps from zero, from the range's end and, for a release, from its trip.
        origins = (0, low, part.overcharge_mv) if field == "overcharge_release_mv" else (0, low)
        on_grid = any((value - origin) % step == 0 for origin in origins)
        return "" if on_grid else f"{subject} is off the DV6240's {step} mV ordering grid"
    if field in _DV6240_DELAYS_US:
        offered = value in _DV6240_DELAYS_US[field]
        return "" if offered else f"the DV6240's {field[:-3]} delay can only be ordered as {_choices(field)}"
    return f"the DV6240 cannot be ordered with {field} = {str(value).lower()}"


def _range(field: str) -> str:
    return " to ".join(format_field(field, level_mv) for level_mv in _DV6240_RANGES_MV[field][:2])


def _choices(field: str) -> str:
    return ", ".join(format_field(field, delay_us) for delay_us in _DV6240_DELAYS_US[field])


def markdown() -> str:
    rows = [["Key", "Threshold", "Step", "Delays"]]
    for field, (_, _, step_mv) in _DV6240_RANGES_MV.items():
        delay = f"{field[:-3]}_us"
        delays = _choices(delay) if delay in _DV6240_DELAYS_US else ""
        rows.append([f"`{field[:-3]}`", _range(field), f"{step_mv} mV", delays])
    return markdown_table(rows)
