"""A cell, two FETs and whatever is plugged in, moving through time. There is no protector in it.

>>> from cellguard_tools.sim.devices import Load
>>> pack = Pack(Cell.fixed(3.8))
>>> pack.plug("lamp", Load(2.0))
>>> pack.drive(charge=True, discharge=True)
>>> pack.advance(1_000)
>>> pack.reading.vm_v, pack.reading.current_a, pack.conduction()
(0.1, -2.0, ('channel', 'channel'))
"""

import math
from typing import NamedTuple

from cellguard.protector import PULL_NONE
from cellguard_tools.parts import Datasheet
from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.circuit import Circuit, Path, Pulls
from cellguard_tools.sim.devices import Device, Reservoir

_ERROR_V = 1e-6  # between one whole step and two halves, before extrapolation removes most of it
_RESERVOIR_WEIGHT = 0.02  # errors there fade in moments, while the cell's add up over hours
_BEND_V = 2e-4  # how far a reading may stray from the straight line across a stride
_LONGEST_STRIDE_US = 600_000_000
_CONDUCTS_A = 1e-7

Stores = list[float]  # the cell's charge in percent, the volts on its RC pair, then each reservoir's volts


class Reading(NamedTuple):
    cell_v: float
    vm_v: float
    sense_v: float  # vm again where there is no sense resistor
    current_a: float  # through the FETs; positive while charging


class Stride(NamedTuple):
    """The pack as it will be `us` from now, if nothing is changed."""

    us: int
    stores: Stores
    reading: Reading
    next_us: int  # how long a stride to try after this one


class Pack:
    """Both gates start off. `reading` is always up to date."""

    def __init__(
        self,
        cell: Cell | None = None,
        path: Path | None = None,
        pulls: Pulls | None = None,
        gate_threshold_v: float = 0.0,
    ) -> None:
        self.cell = cell = cell or Cell()
        self.circuit = Circuit(path or Path(), pulls or Pulls(), gate_threshold_v)
        self.now_us = 0
        self.devices: dict[str, Device] = {}
        self._plugged_us: dict[str, int] = {}
        self._reservoirs: dict[str, Reservoir] = {}
        self._edge_us: int | None = None
        self._curve, self._lag_s, self._rate = cell.curve, cell.rc_lag_s, cell.percent_per_coulomb
        self._stores: Stores = [self._curve.percent_at(cell.voltage_v), 0.0]
        self._try_us = _LONGEST_STRIDE_US
        self.reading = self._read(self._stores)

    @classmethod
    def for_part(cls, sheet: Datasheet, cell: Cell | None = None, path: Path | None = None) -> "Pack":
        """The pack around a real IC: its pulls, and its way of charging an empty cell."""
        threshold_v = sheet.part.zero_volt_mv / 1000 if sheet.part.zero_volt_charging else 0.0
        return cls(cell, path, Pulls(sheet.pull_up_ohm, sheet.pull_down_ohm), threshold_v)

    def drive(self, charge: bool, discharge: bool, pull: int = PULL_NONE) -> None:
        """Set the gates, and the pull on vm to one of the protector's PULL_ values."""
        circuit = self.circuit
        if (charge, discharge, pull) != (circuit.charge, circuit.discharge, circuit.pull):
            circuit.drive(charge, discharge, pull)
            self.reading = self._read(self._stores)

    def plug(self, name: str, device: Device) -> None:
        """Attach a device. One that already has this name is swapped for it, with no gap between."""
        self._remove(name)
        self.devices[name] = device
        self._plugged_us[name] = self.now_us
        if reservoir := device.reservoir():
            self._reservoirs[name] = reservoir
            self._stores = [*self._stores, 0.0]
        self._rewire()

    def unplug(self, name: str) -> None:
        self._remove(name)
        self._rewire()

    def set_cell(self, voltage_v: float) -> None:
        """Put the cell at rest at this open-circuit voltage."""
        self._stores = [self._curve.percent_at(voltage_v), 0.0, *self._stores[2:]]
        self.reading = self._read(self._stores)

    @property
    def charge_percent(self) -> float | None:
        """None for a fixed cell."""
        return self._stores[0] if self._rate else None

    def conduction(self, reading: Reading | None = None) -> tuple[str, str]:
        """What carries the current in the charge FET and in the discharge FET: channel, diode or none."""
        if abs((reading or self.reading).current_a) < _CONDUCTS_A:
            return "none", "none"
        circuit = self.circuit
        return "channel" if circuit.charge else "diode", "channel" if circuit.discharge else "diode"

    def until_edge_us(self) -> int | None:
        """Time until a device switches by itself; until then the readings change smoothly."""
        return None if self._edge_us is None else self._edge_us - self.now_us

    def advance(self, us: int) -> None:
        end_us = self.now_us + us
        while self.now_us < end_us:
            self.take(self.plan(end_us - self.now_us))

    def plan(self, most_us: int | None = None) -> Stride:
        """The longest accurate stride, up to `most_us`, across which the readings run straight."""
        us = min(self._try_us, most_us or _LONGEST_STRIDE_US, self.until_edge_us() or _LONGEST_STRIDE_US)
        if percent_per_s := self.reading.current_a * self._rate:
            past_corner = self._curve.to_corner(self._stores[0], percent_per_s > 0) + 1e-6
            us = math.ceil(min(us, 1e6 * past_corner / abs(percent_per_s)))
        while True:
            stores, reading, roughness = self._attempt(us)
            fitting_us = us * 0.9 / math.sqrt(roughness + 1e-12)  # roughness grows with the square of time
            if roughness <= 1 or us == 1:
                next_us = math.ceil(min(fitting_us, 4 * self._try_us, _LONGEST_STRIDE_US))
                return Stride(us, stores, reading, next_us)
            us = max(1, int(min(fitting_us, us / 2)))

    def peek(self, us: int) -> Stride:
        """A shorter stride than the one that `plan` gave. Neither changes the pack."""
        return Stride(us, *self._attempt(us)[:2], self._try_us)

    def take(self, stride: Stride) -> None:
        self.now_us += stride.us
        _, self._stores, self.reading, self._try_us = stride
        if self.now_us == self._edge_us:
            self._rewire()

    def _remove(self, name: str) -> None:
        self.devices.pop(name, None)
        self._plugged_us.pop(name, None)
        if name in self._reservoirs:
            n = 2 + list(self._reservoirs).index(name)
            self._stores = self._stores[:n] + self._stores[n + 1 :]
            del self._reservoirs[name]

    def _rewire(self) -> None:
        aged = [(device, self.now_us - self._plugged_us[name]) for name, device in self.devices.items()]
        self.circuit.attach(aged)
        waits_us = [wait_us for device, age_us in aged if (wait_us := device.until_edge_us(age_us))]
        self._edge_us = self.now_us + min(waits_us) if waits_us else None
        self.reading = self._read(self._stores)

    def _read(self, stores: Stores) -> Reading:
        more_a = more_siemens = 0.0
        for n, reservoir in enumerate(self._reservoirs.values(), 2):
            more_a -= stores[n] / reservoir.series_ohm
            more_siemens += 1 / reservoir.series_ohm
        source_v = self._curve.line(stores[0])[0] - stores[1]
        cell_v, vm_v, _, path_a = self.circuit.solve(source_v, self.cell.resistance_ohm, more_a, more_siemens)
        sense_ohm = self.circuit.path.sense_ohm
        return Reading(cell_v, vm_v, path_a * sense_ohm if sense_ohm else vm_v, 0.0 - path_a)

    def _attempt(self, us: int) -> tuple[Stores, Reading, float]:
        """Where a stride ends, and its roughness: above 1 it is too long."""
        start = self._stores
        if not self._rate and not self._reservoirs:
            return start, self.reading, 0.0
        whole = self._step(start, us / 1e6)
        slope = self._curve.line(start[0])[1]
        if _apart_v(start, whole, slope) < _ERROR_V:
            return whole, self._read(whole), 0.0
        middle = self._step(start, us / 2e6)
        halves = self._step(middle, us / 2e6)
        stores = [2 * fine - coarse for fine, coarse in zip(halves, whole, strict=True)]  # Richardson
        first, half, last = self.reading, self._read(middle), self._read(stores)
        bend_v = max(
            abs(first.cell_v + last.cell_v - 2 * half.cell_v),
            abs(first.vm_v + last.vm_v - 2 * half.vm_v) / (1 + 5 * abs(half.vm_v)),
        )
        return stores, last, max(_apart_v(whole, halves, slope) / _ERROR_V, bend_v / 2 / _BEND_V)

    def _step(self, stores: Stores, seconds: float) -> Stores:
        """Hold the currents at their final values, which is stable however stiff the circuit is."""
        cell = self.cell
        open_v, slope = self._curve.line(stores[0])
        percent_per_a = self._rate * seconds
        settled = -math.expm1(-seconds / self._lag_s)
        rc_v, rc_ohm = stores[1] * (1 - settled), cell.rc_resistance_ohm * settled
        more_a = more_siemens = 0.0
        sources = []
        for n, (series_ohm, farads, drain_siemens) in enumerate(self._reservoirs.values(), 2):
            ohm = 1 / (farads / seconds + drain_siemens)
            volts = stores[n] * ohm * farads / seconds
            sources.append((volts, ohm / (series_ohm + ohm)))
            more_a -= volts / (series_ohm + ohm)
            more_siemens += 1 / (series_ohm + ohm)
        source_ohm = cell.resistance_ohm + rc_ohm + slope * percent_per_a
        cell_v, vm_v, cell_a, _ = self.circuit.solve(open_v - rc_v, source_ohm, more_a, more_siemens)
        after = [stores[0] - percent_per_a * cell_a, rc_v + rc_ohm * cell_a]
        for volts, share in sources:
            after.append(volts + (cell_v - vm_v - volts) * share)
        return after


def _apart_v(one: Stores, other: Stores, slope: float) -> float:
    apart_v = abs(one[0] - other[0]) * slope + abs(one[1] - other[1])
    for n in range(2, len(one)):
        apart_v += abs(one[n] - other[n]) * _RESERVOIR_WEIGHT
    return apart_v
