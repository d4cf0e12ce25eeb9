"""The pack's operating point at one instant.

    cell + ───────────────────────────────────────────────────────── pack +
                                                                  (devices)
    cell − (VSS) ── sense resistor ── discharge FET ── charge FET ── pack − (vm)

A FET that is off blocks its own direction, and passes the other through its body diode.
Inside this module a positive current discharges the cell.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from cellguard.protector import PULL_DOWN, PULL_UP
from cellguard_tools.sim.devices import Device

_LEAK_SIEMENS = 1e-9  # across a FET that is off, so that vm never floats
_GATE_MARGIN_V = 1e-6

Point = tuple[float, float, float, float]  # cell_v, vm_v, amps out of the cell, amps through the FETs


@dataclass(frozen=True)
class Path:
    """From VSS to vm. `resistance_ohm` is the whole of it with both FETs on, `sense_ohm` included.

    With no sense resistor the current detectors read vm, as a real IC's do.
    A body diode drops diode_slope_v × ln(1 + amps / diode_saturation_a): 0.71 V at 1 A, 0.36 V at 10 µA.
    """

    resistance_ohm: float = 0.05
    sense_ohm: float = 0.0
    diode_slope_v: float = 0.031
    diode_saturation_a: float = 1e-10


@dataclass(frozen=True)
class Pulls:
    """What hangs on vm. The pull-up goes to the cell, or to `up_to_v`; the bias is always there."""

    up_ohm: float = 300e3
    down_ohm: float = 60e3
    up_to_v: float | None = None
    bias_v: float = 0.0
    bias_ohm: float = math.inf


class Circuit:
    """`gate_threshold_v`: an IC with an empty cell drives the charge gate from the terminals, so with less
    than this across them the charge FET is only partly on."""

    def __init__(self, path: Path, pulls: Pulls, gate_threshold_v: float) -> None:
        self.path = path
        self.pulls = pulls
        self._held_v = gate_threshold_v + _GATE_MARGIN_V if gate_threshold_v else -math.inf
        self.attach([])
        self.drive(False, False, 0)

    def attach(self, devices: Sequence[tuple[Device, int]]) -> None:
        """Add up the devices, each at its age in µs, into one chain of straight pieces."""
        self._corners = sorted({volts for device, age_us in devices for volts in device.corners(age_us)})
        self._bounds = [-1e6, *self._corners, 1e6]
        self._lines = []
        for low_v, high_v in pairwise(self._bounds):
            lines = [device.line((low_v + high_v) / 2, age_us) for device, age_us in devices]
            self._lines.append((sum(amps for amps, _ in lines), sum(siemens for _, siemens in lines)))

    def drive(self, charge: bool, discharge: bool, pull: int) -> None:
        self.charge, self.discharge, self.pull = charge, discharge, pull
        pulls = self.pulls
        self._across_siemens = 0.0
        self._pull_siemens = 1 / pulls.bias_ohm
        self._pull_a = pulls.bias_v / pulls.bias_ohm
        if pull == PULL_DOWN:
            self._pull_siemens += 1 / pulls.down_ohm
        elif pull == PULL_UP and pulls.up_to_v is None:
            self._across_siemens = 1 / pulls.up_ohm
        elif pull == PULL_UP and pulls.up_to_v is not None:
            self._pull_siemens += 1 / pulls.up_ohm
            self._pull_a += pulls.up_to_v / pulls.up_ohm

    def solve(self, source_v: float, source_ohm: float, more_a: float, more_siemens: float) -> Point:
        """The operating point with this cell, and with one more straight line across the terminals."""
        more_siemens += self._across_siemens
        point = self._solve(source_v, source_ohm, more_a, more_siemens, self.charge)
        if point[0] - point[1] >= self._held_v or point[3] >= 0 or not self.charge:
            return point
        point = self._solve(source_v, source_ohm, more_a, more_siemens, False)
        if point[0] - point[1] <= self._held_v:
            return point
        # The charge FET is in its linear region, and passes whatever the devices give at its threshold.
        amps, siemens = self._lines[bisect_left(self._corners, self._held_v)]
        cell_a = amps + more_a + (siemens + more_siemens) * self._held_v
        cell_v = source_v - source_ohm * cell_a
        vm_v = cell_v - self._held_v
        return cell_v, vm_v, cell_a, cell_a + self._pull_a - self._pull_siemens * vm_v

    def _solve(
        self, source_v: float, source_ohm: float, more_a: float, more_siemens: float, charge: bool
    ) -> Point:
        """Solve on one piece. An answer beyond the piece's end says on which side the true one lies."""
        n = bisect_left(self._corners, source_v)
        heading = 0
        while True:
            amps, siemens = self._lines[n]
            siemens += more_siemens
            share = 1 / (1 + source_ohm * siemens)
            cell_a = (amps + more_a + siemens * source_v) * share  # if vm were 0
            siemens *= share
            vm_v, path_a = self._through_path(cell_a + self._pull_a, siemens + self._pull_siemens, charge)
            cell_a -= siemens * vm_v
            cell_v = source_v - source_ohm * cell_a
            if cell_v - vm_v < self._bounds[n] and n > 0 and heading <= 0:
                heading = -1
            elif cell_v - vm_v > self._bounds[n + 1] and n < len(self._corners) and heading >= 0:
                heading = 1
            else:
                return cell_v, vm_v, cell_a, path_a
            n += heading

    def _through_path(self, amps: float, siemens: float, charge: bool) -> tuple[float, float]:
        """vm and the path's current, when all else is a source of `amps` in parallel with `siemens`."""
        path = self.path
        if charge and self.discharge:
            path_a = amps / (1 + siemens * path.resistance_ohm)
            return path_a * path.resistance_ohm, path_a
        siemens += _LEAK_SIEMENS
        if not (self.discharge if amps > 0 else charge):
            return amps / siemens, 0.0
        ohm = (path.resistance_ohm + path.sense_ohm) / 2  # one channel is left
        scale_a, slope_a = path.diode_saturation_a * (1 + siemens * ohm), siemens * path.diode_slope_v
        exponent = _diode_exponent(abs(amps), scale_a, slope_a)
        path_a = math.copysign(path.diode_saturation_a * math.expm1(exponent), amps)
        return path_a * ohm + math.copysign(exponent * path.diode_slope_v, amps), path_a


def _diode_exponent(amps: float, scale_a: float, slope_a: float) -> float:
    """The x for which scale_a × (e^x − 1) + slope_a × x = amps. From above, Newton cannot overshoot."""
    x = min(math.log1p(amps / scale_a), amps / slope_a)
    while True:
        diode_a = scale_a * math.expm1(x)
        correction = (diode_a + slope_a * x - amps) / (diode_a + scale_a + slope_a)
        x -= correction
        if not correction > 1e-7:
            return x
