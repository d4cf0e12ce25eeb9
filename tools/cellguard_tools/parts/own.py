"""Users' own parts: a built-in part with some thresholds, delays and options changed."""

import re
from dataclasses import replace
from pathlib import Path

from cellguard import parts
from cellguard.parts import Part
from cellguard_tools.errors import UserError
from cellguard_tools.parts import ordering
from cellguard_tools.parts.catalogue import Datasheet, Limits, built_in, datasheet
from cellguard_tools.userfiles import Table, read_toml

_NAME_CHARACTERS = "A-Za-z0-9._+ -"  # a name is stored on boards and printed on their consoles
_LONGEST_NAME = 32
_HIGHEST_THRESHOLD_V = 6  # the lowest of the sheets' operating limits
_SLEEP_RULES = (parts.NEVER_SLEEPS, parts.SLEEPS_ABOVE_HALF, parts.SLEEPS_NEAR_CELL)


def load_part(name_or_path: str | Path) -> Datasheet:
    """A built-in part by its name, in any letter case, or a user's own from its .toml file."""
    text = str(name_or_path)
    if isinstance(name_or_path, Path) or text.lower().endswith(".toml") or re.search(r"[/\\]", text):
        return _read_part(Path(text))
    return built_in(text.strip())


def _read_part(path: Path) -> Datasheet:
    top = read_toml(path)
    top.allow("base", "name", "thresholds", "delays", "options")
    if "base" not in top:
        raise top.error('base is missing: name the part to start from, as in base = "DV6240-AABD"')
    base_name = top.text("base").strip()
    try:
        base = built_in(base_name)
    except UserError as error:
        raise top.error(error, "base") from None

    part = base.part.replace(name=_name(top, path), **_options(top.table("options"), base.part))
    if base.family == "DV6240":  # the level that goes with the 0 V option
        part = part.replace(zero_volt_mv=700 if part.zero_volt_charging else 1200)
    standard = datasheet(part, base.family)
    part = part.replace(**_thresholds(top.table("thresholds")), **_delays(top.table("delays")))
    try:
        part.check()
    except ValueError as error:
        raise top.error(error) from None
    warnings = tuple(f"{path}: {warning}" for warning in ordering.departures(part, standard, base.part))
    return replace(standard, part=part, limits=_limits(part, standard), warnings=warnings)


def _name(top: Table, path: Path) -> str:
    if "name" not in top:
        stem = re.sub(f"[^{_NAME_CHARACTERS}]", "_", path.stem).strip()[:_LONGEST_NAME] or "own"
        return f"{stem}-own" if _is_built_in(stem) else stem
    name = top.text("name", longest=_LONGEST_NAME).strip()
    if not re.fullmatch(f"[{_NAME_CHARACTERS}]+", name):
        raise top.error(f"expected ASCII letters, digits, spaces and . _ + - only, not {name!r}", "name")
    if _is_built_in(name):
        raise top.error(f"{name} is a built-in part: give yours a name of its own", "name")
    return name


def _is_built_in(name: str) -> bool:
    return any(name.upper() in (known, known.split("-")[0]) for known in parts.names())


def _options(table: Table, base: Part) -> dict[str, bool | str]:
    table.allow(*parts.SWITCHES, "sleep")
    options: dict[str, bool | str] = {key: table.flag(key) for key in parts.SWITCHES if key in table}
    sleep = table.values.get("sleep")
    if sleep is False:
        options["sleep"] = parts.NEVER_SLEEPS
    elif sleep is True:
        options["sleep"] = parts.SLEEPS_ABOVE_HALF if base.sleep == parts.NEVER_SLEEPS else base.sleep
    elif sleep is not None:
        options["sleep"] = table.choice("sleep", _SLEEP_RULES)
    return options


def _thresholds(table: Table) -> dict[str, int]:
    table.allow(*(field.removesuffix("_mv") for field in parts.THRESHOLDS))
    thresholds = {}
    for key in table.values:
        least_v = -_HIGHEST_THRESHOLD_V if key == "charge_overcurrent" else 0
        level_mv = table.quantity(key, "V", least=least_v, most=_HIGHEST_THRESHOLD_V) * 1e3
        thresholds[f"{key}_mv"] = _whole(level_mv, "millivolts", table, key)
    return thresholds


def _delays(table: Table) -> dict[str, int | None]:
    table.allow(*(field.removesuffix("_us") for field in parts.DELAYS))
    delays: dict[str, int | None] = {}
    for key, written in table.values.items():
        if key == "charge_overcurrent" and str(written).strip().lower() == "none":
            delays[f"{key}_us"] = None
        else:
            delay_us = table.quantity(key, "s", least=1e-6, most=60) * 1e6
            delays[f"{key}_us"] = _whole(delay_us, "microseconds", table, key)
    return delays


def _whole(value: float, unit: str, table: Table, key: str) -> int:
    if abs(value - round(value)) > 1e-6:
        raise table.error(f"expected whole {unit}, not {value:g}", key)
    return round(value)


def _limits(part: Part, standard: Datasheet) -> dict[str, Limits]:
    """The family's tolerances around the new values: as many millivolts, and the same share of each delay."""
    limits = datasheet(part, standard.family).limits
    shift_mv = part.zero_volt_mv - standard.part.zero_volt_mv
    low, high = (None if mv is None else max(0, mv + shift_mv) for mv in limits["zero_volt_mv"])
    limits["zero_volt_mv"] = (low, high)
    for field in parts.DELAYS:
        delay_us, standard_us = getattr(part, field), getattr(standard.part, field)
        if delay_us is None:
            limits.pop(field, None)
        elif standard_us is None:
            limits[field] = (delay_us, delay_us)
        else:
            scale = delay_us / standard_us
            low, high = (None if us is None else max(1, round(us * scale)) for us in standard.limits[field])
            limits[field] = (low, high)
    return limits
