"""A part as its maker describes it, at 25 °C."""

from dataclasses import dataclass, field

from cellguard.parts import Part

Limits = tuple[int | None, int | None]  # minimum and maximum; None where the sheet gives none
Spread = tuple[float | None, float, float | None]  # minimum, typical, maximum

CURRENT_FAULTS = ("discharge_overcurrent", "short_circuit", "charge_overcurrent")
# With the names that simulated cells and people also use.
CHEMISTRIES = {
    "lithium-ion": ("nmc", "lco", "li-ion", "lipo"),
    "LiFePO4": ("lfp",),
    "sodium-ion": (),
}
# For a delay's missing limits. No built-in sheet states a minimum under 0.38 of typical.
LEAST_DELAY_SHARE = 1 / 3
MOST_DELAY_SHARE = 3


@dataclass(frozen=True)
class Datasheet:
    """A part with what the board has no use for: its limits, its vm pulls, its chemistry and its source."""

    part: Part
    family: str
    limits: dict[str, Limits]  # by the name of the part's field
    pull_up_ohm: float
    pull_down_ohm: float  # for a current sink, the resistor that releases at the same load
    chemistry: str = "lithium-ion"
    warnings: tuple[str, ...] = ()
    maker: str = ""
    source: str = ""
    revision: str = ""
    pull_down_a: float | None = None  # where the pull-down is a current sink
    resistance_ohm: float | None = None  # of a FET inside the part, which is then the whole path
    currents_a: dict[str, Spread] = field(default_factory=dict)  # through that FET, by fault; all positive
    circuit: dict[str, Spread] = field(default_factory=dict)  # the limits of the pulls and of that FET
    assumed: dict[str, str] = field(default_factory=dict)  # why, for each field that is not the sheet's
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.part.name

    def suits(self, cell_chemistry: str) -> bool:
        """Whether the part is made for such a cell. A bench supply, "fixed", suits every part."""
        return cell_chemistry in ("fixed", self.chemistry, *CHEMISTRIES[self.chemistry])

    def bounds(self, name: str) -> tuple[int, int]:
        """The limits, with stand-ins for missing ones: shares of a typical delay, or a typical threshold."""
        typical, (low, high) = getattr(self.part, name), self.limits[name]
        least, most = typical, typical
        if name.endswith("_us"):
            least, most = max(1, round(typical * LEAST_DELAY_SHARE)), typical * MOST_DELAY_SHARE
        return least if low is None else low, most if high is None else high
