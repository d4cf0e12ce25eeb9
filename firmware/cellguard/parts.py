"""The protection ICs as data: typical thresholds, delays and release rules.

>>> find("dw01h").overcharge_mv
4300
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# What a part does in overdischarge with no charger attached.
NEVER_SLEEPS = "never"  # it recovers by itself when the cell does
SLEEPS_ABOVE_HALF = "above_half_cell"  # asleep while vm > cell / 2; may release below that
SLEEPS_NEAR_CELL = "near_cell"  # asleep while vm is within 0.1 V of the cell; may release below V_DI
SLEEPS_BY_LEVEL = "by_level"  # awake with `wake_mv` across the pack, and vm not above any `sleep_mv`
SLEEP_RULES = (NEVER_SLEEPS, SLEEPS_ABOVE_HALF, SLEEPS_NEAR_CELL, SLEEPS_BY_LEVEL)

# fmt: off
THRESHOLDS = (
    "overcharge_mv", "overcharge_release_mv", "overdischarge_mv", "overdischarge_release_mv",
    "discharge_overcurrent_mv", "short_circuit_mv", "charge_overcurrent_mv", "zero_volt_mv",
)
DELAYS = (
    "overcharge_us", "overdischarge_us", "discharge_overcurrent_us", "short_circuit_us",
    "charge_overcurrent_us",
)
SWITCHES = (
    "zero_volt_charging", "charger_holds_overcharge", "short_releases_early", "overcharge_pulls_up",
)
FIELDS = ("name",) + THRESHOLDS + DELAYS + SWITCHES + ("sleep",)

# What only some parts have. Each is None unless given, so that a part stored without it keeps its meaning.
MORE_THRESHOLDS = (
    "charger_detection_mv", "overload_release_mv", "wake_mv", "sleep_mv",
    "charger_overvoltage_mv", "charger_overvoltage_release_mv",
)
RELEASE_DELAYS = (
    "overcharge_release_us", "overdischarge_release_us", "overload_release_us",
    "charge_overcurrent_release_us",
)
OPTIONAL = MORE_THRESHOLDS + RELEASE_DELAYS

# FIELDS, then OPTIONAL as far as a part needs. `make docs` writes this from the families' data files.
_TABLE = (
    # generated: cellguard_tools.parts.catalogue:firmware_rows
    ("DV6240-AABD", 4475, 4275, 2500, 2900, 65, 190, -50, 1200, 1000000, 32000, 16000, 250, 8000, False, True,
     True, False, "never"),
    ("DV6240-AACD", 4420, 4220, 2500, 2900, 50, 300, -40, 700, 1000000, 64000, 16000, 250, 8000, True, True,
     True, False, "never"),
    ("DV6240-AALD", 4475, 4275, 2500, 2900, 45, 95, -40, 1200, 1000000, 64000, 16000, 250, 8000, False, True,
     True, False, "never"),
    ("DV6240-ABJD", 4425, 4225, 2800, 3000, 130, 380, -130, 700, 1000000, 64000, 16000, 250, 8000, True, True,
     True, False, "never"),
    ("DV6240-ACVD", 4425, 4225, 2800, 2800, 50, 150, -50, 1200, 1000000, 32000, 16000, 250, 8000, False, True,
     True, False, "above_half_cell"),
    ("DV6240-ACWD", 4280, 4080, 2800, 2800, 50, 150, -50, 1200, 1000000, 32000, 16000, 250, 8000, False, True,
     True, False, "above_half_cell"),
    ("DW01H", 4300, 4100, 2400, 3000, 150, 1000, -500, 1200, 100000, 80000, 13000, 5, None, True, False,
     False, False, "never"),
    ("DP8261-SCB", 4425, 4225, 3000, 3000, 80, 500, -80, 1200, 1000000, 100000, 10000, 300, 10000, True,
     False, False, True, "above_half_cell"),
    ("CM1006-HC", 4275, 4075, 2500, 3000, 150, 1000, -150, 1200, 1000000, 128000, 8000, 280, 8000, False,
     True, False, False, "near_cell"),
    ("DP8231-SAC", 4000, 3800, 1800, 2000, 200, 500, -200, 1200, 1000000, 100000, 10000, 300, 10000, True,
     False, False, True, "never"),
    ("DW01A", 4300, 4100, 2400, 3000, 150, 1350, -700, 1200, 80000, 40000, 10000, 5, None, False, False,
     False, False, "never"),
    ("DW01-P", 4250, 4050, 2400, 3000, 150, 1350, -700, 1200, 80000, 40000, 10000, 5, None, True, False,
     False, False, "above_half_cell"),
    ("FS312F", 4250, 4145, 2900, 3000, 150, 1350, -700, 1200, 200000, 40000, 10000, 5, None, True, False,
     False, False, "above_half_cell"),
    ("BQ29700", 4275, 4175, 2800, 2900, 100, 500, -100, 640, 1250000, 144000, 20000, 250, 8000, False, True,
     False, False, "by_level", -700, 1000, 1300, None, None, None, 12000, 8000, 8000, 8000),
    ("BQ29701", 4280, 4180, 2300, 2400, 125, 500, -100, 640, 1250000, 144000, 8000, 250, 8000, False, True,
     False, False, "by_level", -700, 1000, 1300, None, None, None, 12000, 8000, 8000, 8000),
    ("BQ29702", 4350, 4250, 2800, 2900, 160, 300, -155, 640, 1000000, 96000, 16000, 250, 8000, False, True,
     False, False, "by_level", -700, 1000, 1300, None, None, None, 12000, 8000, 8000, 8000),
    ("BQ29706", 3850, 3750, 2500, 2600, 200, 600, -150, 640, 1250000, 144000, 8000, 250, 8000, False, True,
     False, False, "by_level", -700, 1000, 1300, None, None, None, 12000, 8000, 8000, 8000),
    ("AP9101C-AA", 4375, 4175, 2500, 2900, 150, 700, -150, 1200, 1000000, 115000, 10000, 320, 10000, True,
     False, False, False, "above_half_cell", -700, None, None, None, 8000, 7300),
    ("AP9101C-AN", 4225, 4025, 3200, 3400, 60, 450, -60, 1200, 1000000, 115000, 10000, 320, 10000, True,
     False, False, False, "above_half_cell", -700, None, None, None, 8000, 7300),
    ("AP9101C-BR", 4280, 4080, 3000, 3300, 80, 500, -80, 1200, 1000000, 115000, 10000, 320, 10000, True,
     False, False, False, "above_half_cell", -700, None, None, None, 8000, 7300),
    ("XB8089D0", 4250, 4100, 2900, 3000, 200, 800, -120, 1200, 130000, 40000, 10000, 75, 130000, True, False,
     False, False, "by_level", None, None, 1300, 1500),
    ("XB5358D0", 4250, 4100, 2900, 3000, 148, 900, -120, 1200, 130000, 40000, 10000, 75, 130000, True, False,
     False, False, "by_level", None, None, 1300, 1500),
    # end generated
)
# fmt: on

_LONGEST_DELAY_US = 60_000_000  # far inside the 17.9 minutes after which the tick counter wraps


class Part:
    """One IC's numbers and rules, from a dict that has every name in `FIELDS`, and any of `OPTIONAL`."""

    name: str
    overcharge_mv: int
    overcharge_release_mv: int
    overdischarge_mv: int
    overdischarge_release_mv: int
    discharge_overcurrent_mv: int  # also detects a load
    short_circuit_mv: int
    charge_overcurrent_mv: int  # negative
    zero_volt_mv: int  # with 0 V charging the least charger voltage, without it the least cell voltage
    overcharge_us: int
    overdischarge_us: int
    discharge_overcurrent_us: int
    short_circuit_us: int
    charge_overcurrent_us: "int | None"  # None: the part has no such protection
    zero_volt_charging: bool
    charger_holds_overcharge: bool
    short_releases_early: bool  # below the short threshold, not only below the overcurrent one
    overcharge_pulls_up: bool
    sleep: str
    charger_detection_mv: "int | None"  # where that is not charge_overcurrent_mv
    overload_release_mv: "int | None"  # across the pack; without it, an overload ends by vm alone
    wake_mv: "int | None"  # these two belong to SLEEPS_BY_LEVEL
    sleep_mv: "int | None"
    charger_overvoltage_mv: "int | None"  # across the pack, as is its release
    charger_overvoltage_release_mv: "int | None"
    overcharge_release_us: "int | None"
    overdischarge_release_us: "int | None"
    overload_release_us: "int | None"  # from discharge overcurrent and from a short
    charge_overcurrent_release_us: "int | None"

    def __init__(self, fields: "dict[str, Any]") -> None:
        for field in FIELDS + OPTIONAL:
            if field not in fields and field in FIELDS:
                raise ValueError("the part has no " + field)
            setattr(self, field, fields.get(field))

    @property
    def charger_mv(self) -> int:
        """vm at or below this shows a charger to a part in overdischarge."""
        return self.charger_detection_mv or self.charge_overcurrent_mv

    def to_dict(self) -> "dict[str, Any]":
        given = tuple(field for field in OPTIONAL if getattr(self, field) is not None)
        return {field: getattr(self, field) for field in FIELDS + given}

    def replace(self, **changes: "Any") -> "Part":
        """A copy with some fields changed."""
        fields = self.to_dict()
        for field, value in changes.items():
            if field not in FIELDS + OPTIONAL:
                raise ValueError("a part has no field " + field)
            fields[field] = value
        return Part(fields)

    def check(self) -> None:
        """Raise ValueError if a value has the wrong type or contradicts another."""
        fields = self.to_dict()
        for field, value in fields.items():
            if value is None and field == "charge_overcurrent_us":
                continue
            kind = bool if field in SWITCHES else str if field in ("name", "sleep") else int
            if type(value) is not kind:
                raise ValueError(f"{field} must be of type {kind.__name__}")
            if field.endswith("_us") and not 0 < int(value) <= _LONGEST_DELAY_US:
                raise ValueError(field + " must be between 1 us and 60 s")
            if field in MORE_THRESHOLDS:
                negative = field == "charger_detection_mv"
                if int(value) * (-1 if negative else 1) <= 0:
                    raise ValueError(f"{field[:-3]} must be {'below' if negative else 'above'} 0 V")
        if self.sleep not in SLEEP_RULES:
            raise ValueError("unknown sleep rule")
        by_level = self.sleep == SLEEPS_BY_LEVEL
        if by_level != ("wake_mv" in fields) or (self.sleep_mv and not by_level):
            raise ValueError("the sleep rule by_level needs a wake level, and no other rule has levels")
        if ("charger_overvoltage_mv" in fields) != ("charger_overvoltage_release_mv" in fields):
            raise ValueError("charger_overvoltage and its release go together")
        if not self.charge_overcurrent_mv < 0 < self.discharge_overcurrent_mv:
            raise ValueError("charge overcurrent must be below 0 V and discharge overcurrent above it")
        for low, high, gap_mv in (
            ("overcharge_release_mv", "overcharge_mv", 0),
            ("overdischarge_mv", "overdischarge_release_mv", 0),
            ("overdischarge_release_mv", "overcharge_release_mv", 1),
            ("discharge_overcurrent_mv", "short_circuit_mv", 1),
            ("zero_volt_mv", "overdischarge_mv", 1),
            ("overcharge_mv", "charger_overvoltage_release_mv", 1),
            ("charger_overvoltage_release_mv", "charger_overvoltage_mv", 0),
            ("overload_release_mv", "overdischarge_mv", 1),
            ("wake_mv", "overdischarge_mv", 1),
        ):
            if low in fields and high in fields and fields[low] + gap_mv > fields[high]:
                relation = "be below" if gap_mv else "not be above"
                raise ValueError(f"{low[:-3]} must {relation} {high[:-3]}")


def names() -> "list[str]":
    return [row[0] for row in _TABLE]


def find(name: str) -> Part:
    """The built-in part of that name, in any letter case. Its suffix may go where no other begins alike."""
    wanted = name.upper()
    alike = [row for row in _TABLE if row[0].startswith(wanted)]
    for row in alike:
        if row[0] == wanted or (len(alike) == 1 and row[0].startswith(wanted + "-")):
            return Part(dict(zip(FIELDS + OPTIONAL, row)))
    raise ValueError("unknown part")
