"""What the circuit drawing and the scope need beyond a reading."""

from collections.abc import Mapping, Sequence

from cellguard.events import describe
from cellguard_tools.lab.logbook import Json
from cellguard_tools.sim.devices import Device
from cellguard_tools.sim.pack import Reading

GATES = ("charge", "discharge")
SLOTS = ("load", "short", "charger")  # the three places at the terminals


def slot_of(kind: str) -> str:
    return kind if kind in SLOTS else "load"


def nodes(reading: Reading, charge: bool, discharge: bool, fet_ohm: float) -> Json:
    """Volts against the cell's negative end. Between two FETs that are both off, the node floats."""
    cell_v, vm_v, sense_v, current_a = reading
    between_v = None
    if charge and discharge:
        between_v = (sense_v + vm_v) / 2
    elif discharge:
        between_v = sense_v - current_a * fet_ohm
    elif charge:
        between_v = vm_v + current_a * fet_ohm
    return {"cell": cell_v, "sense": sense_v, "between": between_v, "vm": vm_v}


def branches(devices: Mapping[str, Device], reading: Reading) -> Json:
    """What is in each slot, and the current it draws. A motor's is what the others leave over."""
    terminals_v = reading.cell_v - reading.vm_v
    drawn_a = {}
    for name, device in devices.items():
        amps, siemens = device.line(terminals_v, 0)
        drawn_a[name] = amps + siemens * terminals_v
    left_a = -reading.current_a - sum(drawn_a.values())
    return {
        slot_of(device.kind): {
            "kind": device.kind,
            "drawn_a": left_a if device.reservoir() else drawn_a[name],
            "limit_v": getattr(device, "voltage_v", None),
        }
        for name, device in devices.items()
    }


def swept(readings: Sequence[Sequence[float]], states: Sequence[int]) -> Json:
    """Each signal's extremes over one frame, and whether each gate was on throughout."""
    cell, vm, sense, _ = ((min(column), max(column)) for column in zip(*readings, strict=True))
    gates = {gate: all(describe(state)[gate] for state in set(states)) for gate in GATES}
    return {"cell": cell, "vm": vm, "sense": sense} | gates
