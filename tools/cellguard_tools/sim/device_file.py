"""Devices as a scenario's keys. They follow from each kind's fields; only a profile reads its own."""

import dataclasses
import inspect
from collections.abc import Iterable
from typing import Any

from cellguard_tools.docs import markdown_table
from cellguard_tools.sim import profile
from cellguard_tools.sim.devices import KINDS, Device, Profile
from cellguard_tools.units import format_quantity
from cellguard_tools.userfiles import Table


def _settings(kind: type[Device]) -> dict[str, dataclasses.Field[Any]]:
    """A quantity's key is its name without the unit. A field with no unit is true or false."""
    fields = [field for field in dataclasses.fields(kind) if field.init]
    return {field.name.rpartition("_")[0] if field.metadata else field.name: field for field in fields}


def keys(kind: type[Device]) -> Iterable[str]:
    return profile.KEYS if kind is Profile else _settings(kind)


def read(table: Table, kind: type[Device]) -> Device:
    if kind is Profile:
        return Profile.read(table)
    values = {
        field.name: table.quantity(key, **field.metadata) if field.metadata else table.flag(key)
        for key, field in _settings(kind).items()
        if key in table or field.default is dataclasses.MISSING
    }
    try:
        return kind(**values)
    except ValueError as error:
        raise table.error(error) from None


def written(device: Device) -> dict[str, object]:
    """The keys that read back as exactly this device. Those at their default are left out."""
    if isinstance(device, Profile):
        return dict(device.written)
    return {
        key: f"{value} {field.metadata['unit']}" if field.metadata else value
        for key, field in _settings(type(device)).items()
        if (value := getattr(device, field.name)) != field.default
    }


def devices_table() -> str:
    """The kinds of device and their keys, in Markdown."""
    rows = [["`plug`", "Keys (default)", "What it is"]]
    for name, kind in KINDS.items():
        listed = [f"`{key}`{_default(field)}" for key, field in _settings(kind).items()]
        listed = ["`file`", "`repeat` (false)", "[and more](#a-measured-load)"] if kind is Profile else listed
        rows.append([f"`{name}`", ", ".join(listed), " ".join((inspect.getdoc(kind) or "").split())])
    return markdown_table(rows)


def _default(field: dataclasses.Field[Any]) -> str:
    if field.default is dataclasses.MISSING:
        return ""
    return f" ({format_quantity(field.default, field.metadata['unit']) if field.metadata else 'false'})"
