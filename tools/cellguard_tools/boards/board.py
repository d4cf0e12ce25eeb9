"""One board: which pin does what, and what the circuit makes of each voltage on its way there."""

from dataclasses import dataclass
from typing import Any

from cellguard.parts import Part
from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.errors import UserError

VREF_V = 3.3  # the 3V3 rail, and the nominal full scale that stored calibrations refer to


def parallel(*ohms: float) -> float:
    return 1 / sum(1 / each for each in ohms)


@dataclass(frozen=True)
class Resistors:
    """The values in the reference circuit, in ohms, that decide the gains, offsets and pulls."""

    cell_in: float = 10e3
    cell_to_ground: float = 15e3
    sense_in: float = 1e3
    sense_to_3v3: float = 3.3e3
    vm_in: float = 1e6
    vm_to_3v3: float = 750e3
    vm_to_ground: float = 1.5e6
    pull_up: float = 47e3
    pull_down: float = 10e3

    def scale(self, node: str) -> tuple[float, float]:
        """The gain and the offset in volts from a node to its ADC pin."""
        never = float("inf")
        to_node, to_3v3, to_ground = {
            "cell": (self.cell_in, never, self.cell_to_ground),
            "sense": (self.sense_in, self.sense_to_3v3, never),
            "vm": (self.vm_in, self.vm_to_3v3, self.vm_to_ground),
        }[node]
        source_ohm = parallel(to_node, to_3v3, to_ground)
        return round(source_ohm / to_node, 6), round(VREF_V * source_ohm / to_3v3, 6)


@dataclass(frozen=True)
class Channel:
    """Volts at the pin = gain × volts at the node + offset_v."""

    gpio: int
    gain: float
    offset_v: float

    def pin_v(self, node_v: float) -> float:
        return self.gain * node_v + self.offset_v

    def node_v(self, pin_v: float) -> float:
        return (pin_v - self.offset_v) / self.gain


@dataclass(frozen=True)
class Board:
    name: str
    title: str
    chip: str
    driver: str
    circuit: str  # "reference", "desk", or "custom" where the file gives gains of its own
    adc: dict[str, Channel]  # cell, vm and perhaps sense
    gates: dict[str, int]  # charge and discharge
    pulls: dict[str, int]  # up and down, or empty
    latch: dict[str, int] | None  # tripped and arm
    resistors: Resistors
    shunt_mohm: float  # in the current path even where no pin reads it
    reference_v: float = VREF_V  # the ADC's real full scale
    regulator_pin: int | str | None = None  # high takes a Pico's regulator out of its rippling mode

    @property
    def rails_mv(self) -> tuple[int, int]:
        return CHIPS[self.chip].rails_mv

    @property
    def sense_mohm(self) -> float | None:
        return self.shunt_mohm if "sense" in self.adc else None

    @property
    def pull_up_ohm(self) -> float | None:
        return self.resistors.pull_up if self.pulls else None

    @property
    def pull_down_ohm(self) -> float | None:
        return self.resistors.pull_down if self.pulls else None

    @property
    def idle_pull_down(self) -> bool:
        """With a gate off and no pull, the bias would lift vm until it looked like a load."""
        return bool(self.pulls)

    @property
    def vm_bias(self) -> tuple[float, float] | None:
        """What the board hangs on vm with its pulls off, as Thévenin volts and ohms."""
        if self.circuit == "desk":
            return None
        r = self.resistors
        divider_ohm = parallel(r.vm_to_3v3, r.vm_to_ground)
        volts, ohms = VREF_V * divider_ohm / r.vm_to_3v3, r.vm_in + divider_ohm
        if self.pulls:
            return volts, ohms
        loaded_ohm = parallel(ohms, r.pull_down)  # with no pin to switch it, the pull-down is always on
        return volts * loaded_ohm / ohms, loaded_ohm

    def release_ohm(self, threshold_mv: float, cell_v: float = 3.8) -> float:
        """The load resistance above which the pull-down takes vm under a threshold."""
        r, vm_v = self.resistors, threshold_mv / 1000
        bias_a = (self.adc["vm"].pin_v(vm_v) - vm_v) / r.vm_in
        return (cell_v - vm_v) / (vm_v / r.pull_down - bias_a)

    def pins(self) -> dict[str, int]:
        """Every pin in use, by its name in the board file."""
        pins = {f"adc.{node}": channel.gpio for node, channel in self.adc.items()}
        for group, members in (("gates", self.gates), ("pulls", self.pulls), ("latch", self.latch or {})):
            pins |= {f"{group}.{role}": gpio for role, gpio in members.items()}
        return pins

    def range_v(self, node: str) -> tuple[float, float]:
        """The voltages at a node that keep its pin between the rails."""
        low_mv, high_mv = self.rails_mv
        return self.adc[node].node_v(low_mv / 1000), self.adc[node].node_v(high_mv / 1000)

    def check_part(self, part: Part) -> None:
        """Raise UserError if one of the part's thresholds is where this board cannot see it crossed."""
        currents = ("discharge_overcurrent_mv", "short_circuit_mv", "charge_overcurrent_mv")
        compared = {
            "cell": (
                "overcharge_mv",
                "overcharge_release_mv",
                "overdischarge_mv",
                "overdischarge_release_mv",
            ),
            "vm": currents,
            "sense": currents,
        }
        if not part.zero_volt_charging:
            compared["cell"] += ("zero_volt_mv",)
        for node in self.adc:
            low_v, high_v = self.range_v(node)
            for field in compared[node]:
                threshold_v = getattr(part, field) / 1000
                if not low_v < threshold_v < high_v:
                    raise UserError(
                        f"{part.name}'s {field.removesuffix('_mv').replace('_', ' ')} threshold of "
                        f"{threshold_v:g} V is outside the ADC's range: "
                        f"{self.name} reads {node} from {low_v:.2f} V to {high_v:.2f} V"
                    )

    def firmware_config(self) -> dict[str, Any]:
        """The plain data that goes onto the board."""
        return {
            "name": self.name,
            "chip": self.chip,
            "driver": self.driver,
            "vref_mv": round(VREF_V * 1000),
            "reference_mv": round(self.reference_v * 1000),
            "regulator_pin": self.regulator_pin,
            "adc": {
                node: {"gpio": each.gpio, "gain": each.gain, "offset_mv": round(each.offset_v * 1000, 3)}
                for node, each in self.adc.items()
            },
            "rails_mv": list(self.rails_mv),
            "gates": dict(self.gates),
            "pulls": dict(self.pulls),
            "idle_pull_down": self.idle_pull_down,
            "latch": dict(self.latch) if self.latch else None,
            "sense_mohm": self.sense_mohm,
            "sensor_checks": self.circuit != "desk",
        }
