"""Converters and chargers against circuit theory, and against the TP4056's sheet."""

import math
import random

import pytest
from pytest import approx

from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.circuit import Path
from cellguard_tools.sim.devices import Capacitor, Charger, Converter, Load, Resistor, Tp4056
from cellguard_tools.sim.pack import Pack


def wired(*devices, cell, gates=(True, True), path=None):
    pack = Pack(cell, path)
    pack.drive(*gates)
    for n, device in enumerate(devices):
        pack.plug(str(n), device)
    return pack


def told(pack):
    return [text for _, text in pack.news]


@pytest.mark.parametrize(("power_w", "volts"), [(1.75, 3.5), (3, 3.0), (3.75, 2.5), (3.9999, 2.01)])
def test_constant_power_rests_at_the_upper_root(power_w, volts):
    # 4 V behind 1 Ω gives V × (4 − V) watts.
    reading = wired(Converter(power_w), cell=Cell.fixed(4, 0.95)).reading
    assert (reading.pack_v, reading.current_a) == approx((volts, volts - 4))


def test_past_the_most_that_the_pack_can_give_it_collapses():
    pack = wired(Converter(3.9), cell=Cell.fixed(4, 0.95))
    pack.advance(10_000)
    pack.set_cell(3.949)  # 3.949² / 4 = 3.8987 W
    assert pack.reading.pack_v == approx(3.949 / 4.9)  # it is 1 / 3.9 Ω now
    assert told(pack) == ["collapses"]


def test_a_collapse_is_found_to_the_microsecond():
    # Nothing but 10 mF feeds 1 W, so ½CV² falls evenly: from 4 V to 3 V in 35 ms.
    pack = wired(Capacitor(0.01, 1e-4), cell=Cell.fixed(4))
    pack.advance(1_000_000)
    pack.drive(True, False)
    pack.plug("converter", Converter(1, off_below_v=3))
    while not pack.news:
        pack.take(pack.plan())
    assert pack.now_us - 1_000_000 == approx(35_000, abs=3)


def supplied_a(source_v, ohm, gates, volts):
    """What the pack gives at this terminal voltage, by bisection on its own equation."""
    spare_v = source_v - volts
    if all(gates):
        return spare_v / (ohm + 0.05)
    if not gates[spare_v > 0]:
        return 0
    low_a, high_a = 0, abs(spare_v) / (ohm + 0.025)
    for _ in range(40):
        amps = (low_a + high_a) / 2
        too_much = amps * (ohm + 0.025) + 0.031 * math.log1p(amps / 1e-10) > abs(spare_v)
        low_a, high_a = (low_a, amps) if too_much else (amps, high_a)
    return math.copysign(amps, spare_v)


def test_any_mix_rests_at_the_highest_voltage_that_obeys_kirchhoff():
    chance = random.Random(3)
    collapsed = 0
    for _ in range(300):
        power_w, load_a, charger_a = (10 ** chance.uniform(-1.5, top) for top in (1.3, 0, 0.5))
        source_v, ohm, resistor_ohm = (
            chance.uniform(2, 4.5),
            10 ** chance.uniform(-2, 0.5),
            chance.uniform(2, 50),
        )
        gates = chance.random() < 0.6, chance.random() < 0.7
        devices = Converter(power_w), Load(load_a), Resistor(resistor_ohm), Charger(charger_a)
        found_v = wired(*devices, cell=Cell.fixed(source_v, ohm), gates=gates).reading.pack_v
        surplus_a = [
            supplied_a(source_v, ohm, gates, volts)
            + min(max((4.2 - volts) / 0.01, 0), charger_a)
            - (power_w * min(volts, 1 / volts) + load_a * min(1, volts / 0.1) + volts / resistor_ohm)
            for volts in (found_v + (4.6 - found_v) * n / 40 for n in range(41))
        ]
        assert surplus_a[0] == approx(0, abs=1e-6) and max(surplus_a[1:]) < 0
        collapsed += found_v < 1
    assert 30 < collapsed < 200


def test_a_converter_bursts_browns_out_rests_and_waits_for_its_upper_level():
    converter = Converter(1, off_below_v=3, on_above_v=3.4, restart_s=0.5, burst_w=2, burst_time_s=0.1)
    pack = wired(converter, cell=Cell.fixed(3.5), path=Path(1e-9))

    def watts_after(us, cell_v=None):
        if cell_v:
            pack.set_cell(cell_v)
        pack.advance(us)
        return round(-pack.reading.current_a * pack.reading.pack_v, 6)

    assert [watts_after(99_999), watts_after(1), watts_after(10**6, 3.01)] == [2, 1, 1]
    assert [watts_after(0, 2.99), watts_after(499_999, 3.5), watts_after(1)] == [0, 0, 2]
    assert [watts_after(2000, 2.9), watts_after(10**6, 3.39), watts_after(0, 3.41)] == [0, 0, 2]
    assert told(pack) == ["browns out", "starts"] * 2


def test_a_tp4056_precharges_below_2_9_v_with_80_mv_of_hysteresis():
    pack = wired(Tp4056(1), cell=Cell.fixed(2.5), path=Path(1e-9))
    currents_a = []
    for volts in (2.89, 2.91, 2.83, 2.81, 2.89):
        pack.set_cell(volts)
        currents_a.append(pack.reading.current_a)
    assert currents_a == approx([0.13, 1, 1, 0.13, 0.13])


def test_a_tp4056_ends_at_a_tenth_and_starts_again_at_4_05_v():
    pack = wired(Tp4056(1), cell=Cell(voltage_v=4.0))
    while not pack.news:
        last_a = pack.reading.current_a
        pack.take(pack.plan())
    assert (last_a, pack.reading.current_a) == approx((0.1, 0), abs=1e-5)
    pack.set_cell(4.051)
    pack.advance(1_000_000)
    assert pack.reading.current_a == 0
    pack.set_cell(4.049)
    pack.advance(2000)
    assert pack.reading.current_a == approx(1)
    assert told(pack) == ["ends the charge", "starts to charge again"]


def test_a_dip_of_a_millisecond_does_not_end_a_charge():
    pack = wired(Tp4056(1), cell=Cell.fixed(4.0))
    for volts, us in ((4.199, 1000), (4.0, 5000)):
        pack.set_cell(volts)
        pack.advance(us)
    assert pack.reading.current_a == approx(1) and not pack.news


def test_a_plain_charger_neither_precharges_nor_ends():
    pack = wired(Charger(1), cell=Cell(voltage_v=2.5))
    assert pack.reading.current_a == approx(1)
    pack.advance(3 * 3600 * 10**6)
    assert 0 < pack.reading.current_a < 0.001 and not pack.news


def test_a_charger_with_no_recharge_level_stays_off():
    pack = wired(Charger(1, termination_a=0.1), cell=Cell.fixed(4.199))
    pack.advance(10_000)
    pack.set_cell(3)
    pack.advance(10_000)
    assert pack.reading.current_a == 0
