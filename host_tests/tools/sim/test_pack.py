"""The pack against circuit theory worked by hand."""

import math
import random

import pytest
from pytest import approx

from cellguard.protector import PULL_DOWN, PULL_NONE, PULL_UP
from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.circuit import Path, Pulls
from cellguard_tools.sim.curves import CURVES
from cellguard_tools.sim.devices import Bridge, Capacitor, Charger, Load, Motor, Pulse, Resistor
from cellguard_tools.sim.pack import Pack


def wired(*devices, cell=None, gates=(True, True), pull=PULL_NONE, **options):
    pack = Pack(cell or Cell.fixed(3.8), **options)
    for n, device in enumerate(devices):
        pack.plug(str(n), device)
    pack.drive(*gates, pull)
    return pack


def test_a_resistor_divides_with_the_cell_and_the_path():
    reading = wired(Resistor(1.8), cell=Cell.fixed(3.8, 0.05), path=Path(0.05, sense_ohm=0.01)).reading
    assert reading == approx((3.7, 0.1, 0.02, -2.0))


@pytest.mark.parametrize(
    ("device", "gates", "pull", "vm_v", "conduction"),
    [
        (Load(1), (False, True), PULL_NONE, 0.74, ("diode", "channel")),
        (Charger(1, 5), (True, False), PULL_UP, -0.74, ("channel", "diode")),
        (Charger(1, 5), (False, True), PULL_NONE, -1.2, ("none", "none")),
        (Load(1), (True, False), PULL_DOWN, 3.8, ("none", "none")),
        (Resistor(180e3), (True, False), PULL_DOWN, 0.95, ("none", "none")),
        (Load(0), (True, False), PULL_UP, 3.79, ("none", "none")),
        (Load(0), (False, True), PULL_UP, 0.36, ("diode", "channel")),
        (Load(0), (False, False), PULL_NONE, 0.0, ("none", "none")),
    ],
)
def test_vm_with_a_gate_off(device, gates, pull, vm_v, conduction):
    pack = wired(device, gates=gates, pull=pull)
    assert pack.reading.vm_v == approx(vm_v, abs=0.01)
    assert pack.conduction() == conduction


def test_a_sense_resistor_reads_nothing_once_the_gate_is_off():
    assert wired(Resistor(0.1), gates=(True, False), path=Path(0.05, 0.01)).reading.sense_v == 0


@pytest.mark.parametrize(("pull", "vm_v"), [(PULL_NONE, 2.0), (PULL_DOWN, 0.2), (PULL_UP, 2.5)])
def test_a_board_hangs_its_own_pulls_and_bias_on_vm(pull, vm_v):
    pulls = Pulls(up_ohm=90e3, down_ohm=10e3, up_to_v=3.0, bias_v=2.0, bias_ohm=90e3)
    assert wired(gates=(False, False), pull=pull, pulls=pulls).reading.vm_v == approx(vm_v, abs=1e-3)


def test_a_charger_feeds_the_load_first_and_never_sinks():
    assert wired(Charger(1), Load(0.3)).reading.current_a == approx(0.7)
    assert wired(Charger(1, 3.5)).reading.current_a == 0
    assert wired(Charger(1, -4.2)).reading.current_a == approx(-1)


def test_a_charger_tapers_to_its_voltage():
    pack = wired(Charger(1), cell=Cell())
    pack.advance(600_000_000)
    assert pack.reading.current_a == approx(1)
    pack.advance(6 * 3_600_000_000)
    assert (pack.reading.cell_v, pack.charge_percent) == approx((4.2, 100), abs=1e-3)


def test_the_cell_counts_charge_and_relaxes():
    pack = wired(Load(1), cell=Cell(voltage_v=4.2))
    pack.advance(3_600_000_000)
    open_v = CURVES["nmc"].line(50)[0]
    assert (pack.charge_percent, pack.reading.cell_v) == approx((50, open_v - 0.05 - 0.02))
    pack.unplug("0")
    pack.advance(30_000_000)
    assert pack.reading.cell_v == approx(open_v - 0.02 / math.e)


def test_a_capacitor_charges_exponentially():
    pack = wired(Capacitor(1e-3, 0.05))
    assert pack.reading.current_a == approx(-38)
    pack.advance(200)
    assert pack.reading.current_a == approx(-38 * math.exp(-2), rel=1e-3)


def test_a_motor_spins_up_to_its_running_current():
    pack = wired(Motor(5, 1, 0.02, 3.8), path=Path(1e-6))
    assert pack.reading.current_a == approx(-5, rel=1e-4)
    pack.advance(20_000)
    assert pack.reading.current_a == approx(-1 - 4 / math.e, rel=1e-4)


def test_unplugging_one_reservoir_leaves_the_other_charged():
    pack = wired(Capacitor(1e-3))
    pack.advance(100_000)
    pack.plug("second", Capacitor(1e-3))
    pack.unplug("second")
    assert pack.reading.current_a == approx(0, abs=1e-3)


@pytest.mark.parametrize(("keeps_charge", "inrush_a"), [(True, -2), (False, -40)])
def test_a_capacitor_comes_back_charged_only_if_it_is_told_to(keeps_charge, inrush_a):
    pack = wired(Capacitor(1e-3))
    pack.advance(100_000)
    pack.unplug("0")
    pack.set_cell(4.0)
    pack.plug("0", Capacitor(1e-3, keeps_charge=keeps_charge))
    assert pack.reading.current_a == approx(inrush_a, rel=1e-3)


@pytest.mark.parametrize(
    ("gates", "vm_v", "conduction"), [((True, True), 0.05, "channel"), ((False, False), 0.1, "none")]
)
def test_a_bridge_carries_the_current_beside_the_fets_or_past_them(gates, vm_v, conduction):
    pack = wired(Load(2), Bridge(0.05), gates=gates)
    assert (pack.reading.vm_v, pack.reading.current_a) == approx((vm_v, -2))
    assert pack.conduction() == (conduction, conduction)
    assert pack.drawn_a(pack.peek(0)) == approx({"0": 2, "1": vm_v / 0.05})


@pytest.mark.parametrize(("gate_v", "parallel", "ohm"), [(4.5, 1, 0.042), (2.5, 1, 0.054), (2.5, 3, 0.018)])
def test_8205a_fets_have_their_sheets_resistance_at_the_loaded_cells_voltage(gate_v, parallel, ohm):
    path = Path(0, fets="8205A", parallel=parallel)
    assert wired(Load(2), cell=Cell.fixed(gate_v + 1, 0.5), path=path).reading.vm_v == approx(2 * ohm)


@pytest.mark.parametrize(("load_ohm", "vm_v"), [(100e3, 2.2), (200e3, 0.6), (1e9, 0)])
def test_a_pull_down_that_is_a_current_sink(load_ohm, vm_v):
    pack = wired(Resistor(load_ohm), gates=(True, False), pull=PULL_DOWN, pulls=Pulls(down_a=16e-6))
    assert pack.reading.vm_v == approx(vm_v, abs=1e-3)


def test_a_cell_that_is_out_gives_nothing_and_keeps_its_charge():
    pack = wired(Load(1), cell=Cell(voltage_v=4.2))
    pack.fit_cell(False)
    pack.advance(3_600_000_000)
    assert (pack.reading.pack_v, pack.reading.current_a, pack.charge_percent) == approx((0, 0, 100))
    pack.fit_cell(True)
    assert pack.reading.pack_v == approx(4.1)


def test_pulses_announce_their_edges():
    pack = wired(Pulse(2, 0.001, 0.005, idle_a=0.1))
    seen = []
    for _ in range(3):
        seen.append((pack.reading.current_a, pack.until_edge_us()))
        pack.advance(pack.until_edge_us())
    assert seen == [(-2, 1000), (-0.1, 4000), (-2, 1000)]


def test_the_charge_fet_holds_its_threshold_across_an_empty_cell():
    reading = wired(Charger(0.1), cell=Cell.fixed(0), gates=(True, False), gate_threshold_v=1.2).reading
    assert (reading.cell_v - reading.vm_v, reading.current_a) == approx((1.2, 0.1), abs=1e-4)


def test_any_mix_of_devices_obeys_kirchhoff():
    chance = random.Random(1)
    for _ in range(500):
        load_a, ohm, charger = (
            chance.uniform(0, 9),
            10 ** chance.uniform(-2, 6),
            Charger(chance.uniform(0.1, 9)),
        )
        gates = chance.random() < 0.5, chance.random() < 0.5
        cell = Cell.fixed(chance.uniform(0, 5), 0.1)
        reading = wired(Load(load_a), Resistor(ohm), charger, cell=cell, gates=gates).reading
        volts = reading.cell_v - reading.vm_v
        given_a = min(max((4.2 - volts) / 0.01, 0), charger.current_a)
        assert reading.current_a == approx(given_a - volts / ohm - load_a * min(1, volts / 0.1), abs=1e-6)
        assert reading.cell_v == approx(cell.voltage_v + 0.1 * reading.current_a, abs=1e-6)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_curves_rise_and_invert(curve):
    assert curve.volts == sorted(set(curve.volts))
    assert curve.line(curve.percent_at(3.3))[0] == approx(3.3)
