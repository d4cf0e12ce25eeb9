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

_TABLE = (
    # name          V_CU  V_CR  V_DL  V_DR V_DI  V_SH  V_CI   V_0
    #     t_CU     t_DL    t_DI t_SH    t_CI  0 V    held   early  pull   sleep
    ("DV6240-AABD", 4475, 4275, 2500, 2900,  65,  190,  -50, 1200,
     1_000_000,  32_000, 16_000, 250,  8_000, False, True,  True,  False, NEVER_SLEEPS),
    ("DV6240-AACD", 4420, 4220, 2500, 2900,  50,  300,  -40,  700,
     1_000_000,  64_000, 16_000, 250,  8_000, True,  True,  True,  False, NEVER_SLEEPS),
    ("DV6240-AALD", 4475, 4275, 2500, 2900,  45,   95,  -40, 1200,
     1_000_000,  64_000, 16_000, 250,  8_000, False, True,  True,  False, NEVER_SLEEPS),
    ("DV6240-ABJD", 4425, 4225, 2800, 3000, 130,  380, -130,  700,
     1_000_000,  64_000, 16_000, 250,  8_000, True,  True,  True,  False, NEVER_SLEEPS),
    ("DV6240-ACVD", 4425, 4225, 2800, 2800,  50,  150,  -50, 1200,
     1_000_000,  32_000, 16_000, 250,  8_000, False, True,  True,  False, SLEEPS_ABOVE_HALF),
    ("DV6240-ACWD", 4280, 4080, 2800, 2800,  50,  150,  -50, 1200,
     1_000_000,  32_000, 16_000, 250,  8_000, False, True,  True,  False, SLEEPS_ABOVE_HALF),
    ("DW01H",       4300, 4100, 2400, 3000, 150, 1000, -500, 1200,
       100_000,  80_000, 13_000,   5,   None, True,  False, False, False, NEVER_SLEEPS),
    ("DP8261-SCB",  4425, 4225, 3000, 3000,  80,  500,  -80, 1200,
     1_000_000, 100_000, 10_000, 300, 10_000, True,  False, False, True,  SLEEPS_ABOVE_HALF),
    ("CM1006-HC",   4275, 4075, 2500, 3000, 150, 1000, -150, 1200,
     1_000_000, 128_000,  8_000, 280,  8_000, False, True,  False, False, SLEEPS_NEAR_CELL),
    ("DP8231-SAC",  4000, 3800, 1800, 2000, 200,  500, -200, 1200,
     1_000_000, 100_000, 10_000, 300, 10_000, True,  False, False, True,  NEVER_SLEEPS),
)
# fmt: on

_LONGEST_DELAY_US = 60_000_000  # far inside the 17.9 minutes after which the tick counter wraps


class Part:
    """One IC's numbers and rules. Build it from a dict that has every name in `FIELDS`."""

    name: str
    overcharge_mv: int
    overcharge_release_mv: int
    overdischarge_mv: int
    overdischarge_release_mv: int
    discharge_overcurrent_mv: int  # also detects a load
    short_circuit_mv: int
    charge_overcurrent_mv: int  # negative; also detects a charger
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

    def __init__(self, fields: "dict[str, Any]") -> None:
        for field in FIELDS:
            if field not in fields:
                raise ValueError("the part has no " + field)
            setattr(self, field, fields[field])

    def to_dict(self) -> "dict[str, Any]":
        return {field: getattr(self, field) for field in FIELDS}

    def replace(self, **changes: "Any") -> "Part":
        """A copy with some fields changed."""
        fields = self.to_dict()
        for field, value in changes.items():
            if field not in fields:
                raise ValueError("a part has no field " + field)
            fields[field] = value
        return Part(fields)

    def check(self) -> None:
        """Raise ValueError if a value has the wrong type or contradicts another."""
        for field, value in self.to_dict().items():
            if value is None and field == "charge_overcurrent_us":
                continue
            kind = bool if field in SWITCHES else str if field in ("name", "sleep") else int
            if type(value) is not kind:
                raise ValueError(f"{field} must be of type {kind.__name__}")
            if field in DELAYS and not 0 < int(value) <= _LONGEST_DELAY_US:
                raise ValueError(field + " must be between 1 us and 60 s")
        if self.sleep not in (NEVER_SLEEPS, SLEEPS_ABOVE_HALF, SLEEPS_NEAR_CELL):
            raise ValueError("unknown sleep rule")
        if not self.charge_overcurrent_mv < 0 < self.discharge_overcurrent_mv:
            raise ValueError("charge overcurrent must be below 0 V and discharge overcurrent above it")
        for low, high, gap_mv in (
            ("overcharge_release_mv", "overcharge_mv", 0),
            ("overdischarge_mv", "overdischarge_release_mv", 0),
            ("overdischarge_release_mv", "overcharge_release_mv", 1),
            ("discharge_overcurrent_mv", "short_circuit_mv", 1),
            ("zero_volt_mv", "overdischarge_mv", 1),
        ):
            if getattr(self, low) + gap_mv > getattr(self, high):
                relation = "be below" if gap_mv else "not be above"
                raise ValueError(f"{low[:-3]} must {relation} {high[:-3]}")


def names() -> "list[str]":
    return [row[0] for row in _TABLE]


def find(name: str) -> Part:
    """The built-in part of that name, in any letter case. The family alone does where it has one part."""
    wanted = name.upper()
    rows = [row for row in _TABLE if wanted in (row[0], row[0].split("-")[0])]
    if len(rows) != 1:
        raise ValueError("unknown part")
    return Part(dict(zip(FIELDS, rows[0])))
