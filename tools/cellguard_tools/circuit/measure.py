"""The circuit's own figures, measured in ngspice."""

from dataclasses import dataclass, replace

from cellguard import protector
from cellguard.parts import Part
from cellguard_tools.circuit.components import components
from cellguard_tools.circuit.netlist import Level, Setup, netlist
from cellguard_tools.circuit.ngspice import Result, simulate
from cellguard_tools.circuit.wiring import Wiring

SHORT_OHM = 0.01
ZERO_A = 0.05
_SHORT_AT_S = 100e-6


def pin_levels(
    board: Wiring, charge: bool, discharge: bool, pull: int = protector.PULL_NONE
) -> dict[str, Level]:
    """What the firmware drives for the protector's outputs."""
    on = charge and discharge
    idle = board.idle_pull_down and pull == protector.PULL_NONE and not on
    return {
        "gates.charge": charge,
        "gates.discharge": discharge,
        "pulls.up": pull == protector.PULL_UP,
        "pulls.down": pull == protector.PULL_DOWN or idle,
        "latch.arm": discharge,
    }


def run(board: Wiring, setup: Setup, analysis: str = ".op", part: Part | None = None) -> Result:
    return simulate(netlist(board, components(board, part), setup, analysis))


def reading_mv(board: Wiring, result: Result, node: str) -> float:
    """What a perfect ADC would make of a node's pin."""
    return 1000 * board.adc[node].node_v(result.final_v(f"adc.{node}"))


def release_ohm(board: Wiring, threshold_mv: float, cell_v: float = 3.8) -> float:
    """The load resistance above which vm falls under a threshold, after an overload."""
    heaviest_ohm = 10e3
    setup = Setup(pin_levels(board, True, False, protector.PULL_DOWN), cell_v, load_ohm=heaviest_ohm)
    result = run(board, setup, ".dc Vswitch 0 1 0.005")  # the switch scales the load's conductance
    (share,) = result.crossings(result.volts("adc.vm"), board.adc["vm"].pin_v(threshold_mv / 1000))
    return heaviest_ohm / share


def trickle_a(board: Wiring, most_charger_v: float, cell_v: float = 4.3) -> float:
    """The most current that any charger up to that voltage gets into a cell whose charge FET is off."""
    setup = Setup(pin_levels(board, False, True), cell_v, charger_v=cell_v)
    result = run(board, setup, f".dc Vcharger {cell_v} {most_charger_v} 0.05")
    if result.final_v("cell", "vm") < most_charger_v - 0.1:
        raise RuntimeError("the charger's voltage never reached the pack")
    return max(result.charging_a)


@dataclass(frozen=True)
class Short:
    zero_current_us: float  # from the moment of the short
    peak_a: float
    result: Result


def short_circuit(board: Wiring, part: Part, usb_v: float = 5.0, fet_shift_v: float = 0.0) -> Short:
    """A dead short, cut by the latch if there is one, else by a pin that falls after the part's delay."""
    pins = pin_levels(board, True, True) | {"latch.arm": (1e-6,)}
    setup = Setup(pins, load_ohm=SHORT_OHM, load=(_SHORT_AT_S,), usb_v=usb_v, fet_shift_v=fet_shift_v)
    analysis = f".tran 1u {_SHORT_AT_S + 1.3e-6 * part.short_circuit_us + 50e-6:g}"
    result = run(board, setup, analysis, part)
    threshold_v = board.adc["sense"].pin_v(part.short_circuit_mv / 1000)
    if max(result.volts("adc.sense")) < threshold_v:
        raise RuntimeError(f"sense never reaches {part.short_circuit_mv} mV")
    seen_s = result.crossings(result.volts("adc.sense"), threshold_v)[0]
    if not board.latch:
        falls = {"gates.discharge": (1e-6, seen_s + part.short_circuit_us / 1e6)}
        result = run(board, replace(setup, pins=pins | falls), analysis, part)
    current_a = [-each for each in result.charging_a]
    if abs(current_a[-1]) > ZERO_A:
        raise RuntimeError(f"the short was not cut: {current_a[-1]:.1f} A still flows")
    zero_s = result.crossings([abs(each) for each in current_a], ZERO_A)[-1]
    return Short((zero_s - _SHORT_AT_S) * 1e6, max(current_a), result)
