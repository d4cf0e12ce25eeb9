"""What the circuit drawing and the scope need beyond a reading."""

from collections.abc import Sequence

from cellguard.events import describe
from cellguard_tools.lab.logbook import Json
from cellguard_tools.sim.engine import Simulation
from cellguard_tools.sim.pack import Reading

GATES = ("charge", "discharge")
SLOTS = ("load", "short", "charger")  # the three places at the terminals


def slot_of(kind: str) -> str:
    return "charger" if kind == "tp4056" else kind if kind in (*SLOTS, "bridge") else "load"


def nodes(reading: Reading) -> Json:
    """Volts against the cell's negative end, and what a meter across the terminals shows."""
    return {"cell": reading.cell_v, "sense": reading.sense_v, "vm": reading.vm_v, "terminals": reading.pack_v}


def branches(simulation: Simulation) -> Json:
    """What is in each slot, and the current it draws. Several are drawn as the last of them."""
    pack, terminals_v = simulation.pack, simulation.reading.pack_v
    slots: Json = {}
    for name, drawn_a in simulation.drawn_a().items():
        device = pack.devices[name]
        slot = slot_of(device.kind)
        slots[slot] = {
            "kind": device.kind,
            "drawn_a": drawn_a + slots.get(slot, {}).get("drawn_a", 0),
            "limit_v": getattr(device, "voltage_v", None),
            "doing": device.doing(pack.modes[name], terminals_v),
        }
    return slots


def swept(readings: Sequence[Sequence[float]], states: Sequence[int]) -> Json:
    """Each signal's extremes over one frame, and whether each gate was on throughout."""
    cell, vm, sense, current = ((min(column), max(column)) for column in zip(*readings, strict=True))
    gates = {gate: all(describe(state)[gate] for state in set(states)) for gate in GATES}
    return {"cell": cell, "vm": vm, "sense": sense, "current": current} | gates
