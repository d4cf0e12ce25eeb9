"""What there is to choose from in free play: parts, cells, and things to plug in."""

from dataclasses import dataclass
from typing import Any

from cellguard_tools.parts import Datasheet, all_parts
from cellguard_tools.sim.cell import Cell

CHEMISTRIES = {"nmc": "Li-ion, NMC", "lco": "Li-ion, LCO", "lfp": "LiFePO₄", "sodium-ion": "Sodium-ion"}
PLUGS = ("load", "motor", "short", "charger", "faulty")

_CHARGER_V = {"nmc": 4.2, "lco": 4.2, "lfp": 3.6, "sodium-ion": 3.9}
_FAULTY_V = 5.0
_START_PERCENT = 45
_WORN_OHM = 0.5


class Shelf:
    """The built-in parts, and the one that the command named. A page can choose these and no other."""

    def __init__(self, first: Datasheet, first_file: str = "") -> None:
        self.first = first
        self.sheets = {sheet.name: sheet for sheet in (*all_parts(), first)}
        self._first_file = first_file

    def source(self, name: str) -> str:
        """How a scenario names this part: a user's own, by its file."""
        return self._first_file if self._first_file and name == self.first.name else name


@dataclass(frozen=True)
class Setup:
    part: str
    beside: str  # the second part, if any
    chemistry: str
    worn: bool = False

    def cell(self) -> Cell:
        resistance_ohm = _WORN_OHM if self.worn else Cell.resistance_ohm
        return Cell(self.chemistry, self.volts_at(_START_PERCENT), 1.0, resistance_ohm)

    def volts_at(self, percent: float) -> float:
        return round(Cell(self.chemistry).curve.line(percent)[0], 4)

    def plug_step(self, what: str, current_a: float) -> dict[str, Any]:
        """A motor takes the load's place, and a faulty charger the good one's."""
        steps: dict[str, dict[str, Any]] = {
            "load": {"plug": "load", "current": current_a},
            "motor": {"plug": "motor", "name": "load", "stall": 6, "running": 0.6, "spin_up": "10 ms"},
            "short": {"plug": "short"},
            "charger": {"plug": "charger", "current": current_a, "voltage": _CHARGER_V[self.chemistry]},
            "faulty": {"plug": "charger", "current": current_a, "voltage": _FAULTY_V},
        }
        return steps[what]
