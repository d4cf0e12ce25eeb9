"""What can be plugged into the pack.

Each draws a current that never falls as the voltage across it rises, in straight pieces. That gives any
mix of them exactly one operating point, which `circuit` finds without searching.
"""

import math
from dataclasses import MISSING, dataclass, field
from typing import Any, ClassVar, NamedTuple

from cellguard_tools.units import format_quantity as show

Line = tuple[float, float]  # the current drawn is amps + siemens × volts

_DROPOUT_V = 0.1  # below this a constant-current load turns into a resistor
_CHARGER_OHM = 0.01  # while it regulates the voltage


class Reservoir(NamedTuple):
    """A capacitor that is filled through one resistance and drained by another."""

    series_ohm: float
    farads: float
    drain_siemens: float


def _setting(unit: str, least: float, most: float, default: Any = MISSING) -> Any:
    """A field that users set, under its name without the unit."""
    return field(default=default, metadata={"unit": unit, "least": least, "most": most})


@dataclass(frozen=True)
class Device:
    kind: ClassVar[str]

    def corners(self, age_us: int) -> tuple[float, ...]:
        """The voltages at which one straight piece meets the next."""
        return ()

    def line(self, volts: float, age_us: int) -> Line:
        """The piece that holds at `volts`, `age_us` after being plugged in."""
        return 0.0, 0.0

    def until_edge_us(self, age_us: int) -> int | None:
        """Time until the device switches by itself."""
        return None

    def reservoir(self) -> Reservoir | None:
        return None


def _sink(current_a: float, volts: float) -> Line:
    return (current_a, 0.0) if volts > _DROPOUT_V else (0.0, current_a / _DROPOUT_V)


@dataclass(frozen=True)
class Load(Device):
    """Draws a constant current."""

    kind = "load"
    current_a: float = _setting("A", 0, 1000)

    def corners(self, age_us: int) -> tuple[float, ...]:
        return (_DROPOUT_V,)

    def line(self, volts: float, age_us: int) -> Line:
        return _sink(self.current_a, volts)

    def __str__(self) -> str:
        return show(self.current_a, "A")


@dataclass(frozen=True)
class Resistor(Device):
    """A plain resistance."""

    kind = "resistor"
    resistance_ohm: float = _setting("ohm", 1e-4, 1e9)

    def line(self, volts: float, age_us: int) -> Line:
        return 0.0, 1 / self.resistance_ohm

    def __str__(self) -> str:
        return show(self.resistance_ohm, "ohm")


@dataclass(frozen=True)
class Short(Resistor):
    """A wire across the terminals."""

    kind = "short"
    resistance_ohm: float = _setting("ohm", 1e-4, 1e9, 0.02)


@dataclass(frozen=True)
class Pulse(Device):
    """Draws `current` for the first `width` of every `period`, and `idle` for the rest."""

    kind = "pulse"
    current_a: float = _setting("A", 0, 1000)
    width_s: float = _setting("s", 1e-6, 1e7)
    period_s: float = _setting("s", 2e-6, 1e7)
    idle_a: float = _setting("A", 0, 1000, 0.0)

    def __post_init__(self) -> None:
        if round(self.width_s * 1e6) >= round(self.period_s * 1e6):
            raise ValueError("expected a width shorter than the period")

    def corners(self, age_us: int) -> tuple[float, ...]:
        return (_DROPOUT_V,)

    def line(self, volts: float, age_us: int) -> Line:
        high = age_us % round(self.period_s * 1e6) < round(self.width_s * 1e6)
        return _sink(self.current_a if high else self.idle_a, volts)

    def until_edge_us(self, age_us: int) -> int:
        width_us, period_us = round(self.width_s * 1e6), round(self.period_s * 1e6)
        phase_us = age_us % period_us
        return (width_us if phase_us < width_us else period_us) - phase_us

    def __str__(self) -> str:
        return (
            f"{show(self.current_a, 'A')} for {show(self.width_s, 's')} in every {show(self.period_s, 's')}"
        )


@dataclass(frozen=True)
class Motor(Device):
    """A DC motor at rest. At `voltage`, its current falls from `stall` to `running` with the time constant
    `spin_up`."""

    kind = "motor"
    stall_a: float = _setting("A", 1e-6, 1000)
    running_a: float = _setting("A", 0, 1000)
    spin_up_s: float = _setting("s", 1e-6, 1e4)
    voltage_v: float = _setting("V", 0.1, 100, 3.7)

    def __post_init__(self) -> None:
        if self.running_a >= self.stall_a:
            raise ValueError("expected a running current below the stall current")

    def reservoir(self) -> Reservoir:
        """Seen from the terminals, inertia is a capacitor charged to the back EMF, and friction drains it."""
        winding_ohm = self.voltage_v / self.stall_a
        friction_siemens = self.running_a / (self.voltage_v - self.running_a * winding_ohm)
        return Reservoir(winding_ohm, self.spin_up_s * (1 / winding_ohm + friction_siemens), friction_siemens)

    def __str__(self) -> str:
        return f"{show(self.stall_a, 'A')} at stall, {show(self.running_a, 'A')} running"


@dataclass(frozen=True)
class Capacitor(Device):
    """An empty capacitor, behind the `resistance` of itself and its leads."""

    kind = "capacitor"
    capacitance_f: float = _setting("F", 1e-9, 1e4)
    resistance_ohm: float = _setting("ohm", 1e-4, 1e9, 0.05)

    def reservoir(self) -> Reservoir:
        return Reservoir(self.resistance_ohm, self.capacitance_f, 0.0)

    def __str__(self) -> str:
        return show(self.capacitance_f, "F")


@dataclass(frozen=True)
class Charger(Device):
    """Gives `current` until the terminals reach `voltage`, then holds that. A faulty one has too much of
    either, or a negative `voltage`: it is plugged in backwards."""

    kind = "charger"
    current_a: float = _setting("A", 1e-9, 1000)
    voltage_v: float = _setting("V", -100, 100, 4.2)

    def corners(self, age_us: int) -> tuple[float, ...]:
        return self.voltage_v, self.voltage_v - math.copysign(self.current_a * _CHARGER_OHM, self.voltage_v)

    def line(self, volts: float, age_us: int) -> Line:
        sign = math.copysign(1, self.voltage_v)
        wanted_a = sign * (self.voltage_v - volts) / _CHARGER_OHM
        if wanted_a <= 0:
            return 0.0, 0.0
        if wanted_a >= self.current_a:
            return -sign * self.current_a, 0.0
        return -self.voltage_v / _CHARGER_OHM, 1 / _CHARGER_OHM

    def __str__(self) -> str:
        return f"{show(self.current_a, 'A')} up to {show(self.voltage_v, 'V')}"


KINDS: dict[str, type[Device]] = {
    device.kind: device for device in (Load, Resistor, Short, Pulse, Motor, Capacitor, Charger)
}
