"""The FETs are on when they should be, and only then."""

from dataclasses import replace

import pytest

from cellguard.protector import PULL_DOWN
from cellguard_tools.boards import load_board
from cellguard_tools.circuit.components import Component, components
from cellguard_tools.circuit.measure import pin_levels, run, trickle_a
from cellguard_tools.circuit.netlist import Setup, netlist
from cellguard_tools.circuit.ngspice import simulate

pytestmark = pytest.mark.usefixtures("needs_ngspice")

PICO = load_board("pico")
LEAK_A = 0.7e-3  # the divider, and a pull-down that is wired on, draw less than this


def run_without(refs, setup, *extra):
    return simulate(netlist(PICO, [c for c in components(PICO) if c.ref not in refs] + list(extra), setup))


@pytest.mark.parametrize("fet_shift_v", [-0.5, 0.5])
def test_both_fets_conduct_on_a_weak_usb_supply(fet_shift_v):
    setup = Setup(pin_levels(PICO, True, True), load_ohm=1, usb_v=4.5, fet_shift_v=fet_shift_v)
    result = run(PICO, setup)
    amps = -result.charging_a[-1]
    assert amps > 3
    assert result.final_v("vm", "sense") / amps < 0.05


@pytest.mark.parametrize("discharge", [True, False])
@pytest.mark.parametrize("fet_shift_v", [-0.5, 0])
def test_the_charge_fet_stays_off_however_far_a_charger_pulls_vm_down(discharge, fet_shift_v):
    setup = Setup(pin_levels(PICO, False, discharge), 4.3, charger_v=4.3, fet_shift_v=fet_shift_v)
    result = run(PICO, setup, ".dc Vcharger 4.3 16.3 0.05")
    assert result.final_v("vm") == pytest.approx(-12, abs=0.05)
    assert max(result.volts("charge_gate", "vm")) < 1.0  # the IRLB8721's lowest threshold is 1.35 V
    assert max(result.charging_a) < 20e-6


def test_without_the_level_shifter_a_low_pin_leaves_the_charge_fet_on():
    setup = Setup(pin_levels(PICO, False, True), 4.3, charger_v=12)
    assert run_without({"Q7"}, setup).charging_a[-1] > 0.9


def test_a_plain_resistor_from_gate_to_source_would_never_let_an_overload_release():
    setup = Setup(pin_levels(PICO, True, False, PULL_DOWN))
    plain = Component("R99", 100e3, ("charge_gate", "vm"))
    assert run_without({"Q7", "R11"}, setup, plain).final_v("vm") > 0.38
    assert run(PICO, setup).final_v("vm") < 0.02


def test_the_charge_fet_turns_on_against_a_charger_and_off_again_within_half_a_tick():
    pins = pin_levels(PICO, True, True) | {"gates.charge": (1e-4, 5e-4)}
    result = run(PICO, Setup(pins, charger_v=12), ".tran 2u 1.5m")
    assert max(map(abs, result.volts("charge_gate", "vm"))) < 20
    on_s, off_s = result.crossings(result.charging_a, 0.5)
    assert on_s - 1e-4 < 10e-6
    assert off_s - 5e-4 < 400e-6  # an 8 ms delay may be 2.4 ms late, and the tick takes up to 2 ms of that


@pytest.mark.parametrize("name", ["pico", "esp32_latch", "mcp2221"])
@pytest.mark.parametrize("usb_v", [0, 5], ids=["unpowered", "in reset"])
@pytest.mark.parametrize("attached", [{"load_ohm": 1}, {"charger_v": 12}], ids=["load", "charger"])
def test_no_current_flows_while_the_pins_float(name, usb_v, attached):
    result = run(load_board(name), Setup(cell_v=4.2, usb_v=usb_v, fet_shift_v=-0.5, **attached))
    assert -LEAK_A < result.charging_a[-1] < 0


def test_a_chips_own_pull_up_does_not_turn_a_fet_on():
    weak = [Component(f"R9{n}", 30e3, ("3V3", f"gates.{gate}")) for n, gate in enumerate(PICO.gates)]
    result = run_without((), Setup(load_ohm=1), *weak)
    assert result.final_v("discharge_gate") < 0.1
    assert result.final_v("charge_gate", "vm") < 0.1


@pytest.mark.parametrize("name", ["pico", "esp32", "mcp2221"])
def test_no_charger_up_to_16_v_trickles_into_a_full_cell(name):
    assert trickle_a(load_board(name), 16) < 0


def test_a_plain_pull_down_would_trickle():
    setup = Setup(pin_levels(PICO, False, True), 4.3, charger_v=12)
    assert run_without({"Q9"}, setup).charging_a[-1] > 0.5e-3


@pytest.mark.parametrize("name", ["pico", "esp32"])
@pytest.mark.parametrize("usb_v", [0, 5])
def test_the_circuit_draws_what_the_docs_say_from_the_cell(name, usb_v):
    board = load_board(name)
    setup = Setup(pin_levels(board, True, True) if usb_v else {}, usb_v=usb_v)
    assert 0.15e-3 < -run(board, setup).charging_a[-1] < 0.35e-3


def test_an_empty_cell_can_be_charged():
    setup = Setup(pin_levels(PICO, True, False), cell_v=0, charger_v=4.2, charger_a=0.1)
    assert run(PICO, setup).charging_a[-1] == pytest.approx(0.1, rel=0.01)


def test_the_desk_demos_knobs_and_leds():
    desk = load_board("pico_desk")
    turns = {"RV1": 0.75, "RV2": 0.5}
    circuit = [replace(each, setting=turns.get(each.ref, 0)) for each in components(desk)]
    result = simulate(netlist(desk, circuit, Setup(pin_levels(desk, True, False))))
    assert desk.adc["cell"].node_v(result.final_v("adc.cell")) == pytest.approx(3.75, abs=0.005)
    assert desk.adc["vm"].node_v(result.final_v("adc.vm")) == pytest.approx(0, abs=0.005)
    assert 2e-3 < result.final_v("gates.charge", "charge_led") / 330 < 6e-3
    assert result.final_v("discharge_led") < 0.01
