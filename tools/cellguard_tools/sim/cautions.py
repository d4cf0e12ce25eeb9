"""What is wrong with a simulated pack even where nothing trips."""

from collections.abc import Iterable, Iterator

from cellguard.events import Event
from cellguard.protector import OVERCHARGE
from cellguard_tools.parts import Datasheet
from cellguard_tools.sim.cell import MOST_V
from cellguard_tools.sim.circuit import Path
from cellguard_tools.sim.devices import Capacitor, Charger, Device
from cellguard_tools.sim.scenario import Scenario
from cellguard_tools.units import format_quantity as show

_NAMES = {"nmc": "NMC", "lco": "LCO", "lfp": "LiFePO4"}


def warnings(scenario: Scenario, sheet: Datasheet, events: Iterable[Event], peak_cell_v: float) -> list[str]:
    found = [*scenario.warnings, *dict.fromkeys(_emptied_capacitors(scenario))]
    if sheet.resistance_ohm and scenario.path != Path():
        own = show(sheet.resistance_ohm, "ohm")
        found.append(f"the path was not used: {sheet.name} has a FET of its own, of {own}")
    chemistry = scenario.cell.chemistry
    if chemistry not in MOST_V:
        return found
    cell, most_v = f"{_NAMES.get(chemistry, chemistry)} cell", MOST_V[chemistry]
    cuts_v, suits = sheet.part.overcharge_mv / 1000, sheet.suits(chemistry)
    if not suits:
        found.append(f"{sheet.name} is made for {sheet.chemistry} cells, not for this {cell}")
    if peak_cell_v > most_v and not (suits and any(event.state & OVERCHARGE for event in events)):
        chargers_v = [step.device.voltage_v for step in scenario.steps if isinstance(step.device, Charger)]
        charger_v = max(chargers_v, default=0)
        charger = f"the charger goes to {show(charger_v, 'V')}, and " if charger_v > most_v else ""
        found.append(
            f"the {cell} reached {peak_cell_v:.2f} V, above its {show(most_v, 'V')} limit: "
            f"{charger}{sheet.name} stops a charge only above {show(cuts_v, 'V')}"
        )
    return found


def _emptied_capacitors(scenario: Scenario) -> Iterator[str]:
    last: dict[str, Device] = {}
    for step in scenario.steps:
        if device := step.device:
            if isinstance(device, Capacitor) and not device.keeps_charge and device == last.get(step.name):
                yield f"{step.name} was plugged in again empty: with keeps_charge = true it keeps its charge"
            last[step.name] = device
