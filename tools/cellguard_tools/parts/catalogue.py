"""The datasheets' limits at 25 °C, around the typical values in `cellguard.parts`."""

from dataclasses import dataclass

from cellguard import parts
from cellguard.parts import Part
from cellguard_tools.errors import UserError, unknown

Limits = tuple[int | None, int | None]  # minimum and maximum; None where the sheet gives none


@dataclass(frozen=True)
class Datasheet:
    """A part with what the board has no use for: its limits, its vm pulls and its chemistry."""

    part: Part
    family: str
    limits: dict[str, Limits]  # by the name of the part's field
    pull_up_ohm: float
    pull_down_ohm: float
    chemistry: str = "lithium-ion"
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.part.name


def _around(part: Part, **tolerances_mv: int) -> dict[str, Limits]:
    return {
        field: (getattr(part, field) - tolerance_mv, getattr(part, field) + tolerance_mv)
        for field, tolerance_mv in tolerances_mv.items()
    }


def _dv6240(part: Part) -> Datasheet:
    limits = _around(
        part,
        overcharge_mv=20,
        overcharge_release_mv=20 if part.overcharge_release_mv == part.overcharge_mv else 50,
        overdischarge_mv=50,
        overdischarge_release_mv=50,
        discharge_overcurrent_mv=5,
        short_circuit_mv=40,
        charge_overcurrent_mv=5,
    )
    limits["zero_volt_mv"] = (0 if part.zero_volt_charging else 700, 1700)
    for field in parts.DELAYS:
        if (typical_us := getattr(part, field)) is not None:
            share = 0.4 if field == "short_circuit_us" else 0.3
            limits[field] = (round(typical_us * (1 - share)), round(typical_us * (1 + share)))
    return Datasheet(part, "DV6240", limits, pull_up_ohm=300e3, pull_down_ohm=60e3)


def _dw01h(part: Part) -> Datasheet:
    limits = _around(
        part,
        overcharge_mv=50,
        overcharge_release_mv=50,
        overdischarge_mv=100,
        overdischarge_release_mv=100,
        discharge_overcurrent_mv=30,
        short_circuit_mv=200,
        charge_overcurrent_mv=300,
    )
    limits |= {
        "zero_volt_mv": (None, None),
        "overcharge_us": (None, 200_000),
        "overdischarge_us": (None, 120_000),
        "discharge_overcurrent_us": (5_000, 20_000),
        "short_circuit_us": (None, 50),
    }
    return Datasheet(part, "DW01H", limits, pull_up_ohm=300e3, pull_down_ohm=100e3)


def _dp82x1(part: Part, family: str) -> Datasheet:
    sodium = family == "DP8231"
    limits = _around(
        part,
        overcharge_mv=50 if sodium else 25,
        overcharge_release_mv=50,
        overdischarge_mv=50,
        overdischarge_release_mv=50,
        discharge_overcurrent_mv=30 if sodium else 15,
        short_circuit_mv=150,
        charge_overcurrent_mv=30,
    )
    overcurrent_us = (5_000, 20_000 if sodium else 15_000)
    limits |= {
        "zero_volt_mv": (1200, None),
        "overcharge_us": (800_000, 1_200_000),
        "overdischarge_us": (50_000, 200_000),
        "discharge_overcurrent_us": overcurrent_us,
        "short_circuit_us": (150, 450),
        "charge_overcurrent_us": overcurrent_us,
    }
    return Datasheet(part, family, limits, 300e3, 60e3, "sodium-ion" if sodium else "lithium-ion")


def _cm1006(part: Part) -> Datasheet:
    limits = _around(
        part,
        overcharge_mv=35,
        overcharge_release_mv=50,
        overdischarge_mv=100,
        overdischarge_release_mv=100,
        discharge_overcurrent_mv=15,
        short_circuit_mv=200,
        charge_overcurrent_mv=30,
        zero_volt_mv=300,
    )
    limits |= {
        "overcharge_us": (500_000, 2_000_000),
        "overdischarge_us": (64_000, 256_000),
        "discharge_overcurrent_us": (4_000, 16_000),
        "short_circuit_us": (125, 500),
        "charge_overcurrent_us": (4_000, 16_000),
    }
    return Datasheet(part, "CM1006", limits, pull_up_ohm=1.5e6, pull_down_ohm=20e3)


def datasheet(part: Part, family: str) -> Datasheet:
    """The limits that `family` puts around `part`."""
    if family in ("DP8231", "DP8261"):
        return _dp82x1(part, family)
    return {"DV6240": _dv6240, "DW01H": _dw01h, "CM1006": _cm1006}[family](part)


def all_parts() -> list[Datasheet]:
    return [built_in(name) for name in parts.names()]


def built_in(name: str) -> Datasheet:
    """The built-in part that a user named, in any letter case."""
    try:
        part = parts.find(name)
    except ValueError:
        variants = [known for known in parts.names() if known.startswith(f"{name.upper()}-")]
        if variants:
            raise UserError(f"{name} is a family: choose from {', '.join(variants)}") from None
        raise unknown("part", name, parts.names()) from None
    return datasheet(part, part.name.split("-")[0])
