"""From a dead short to zero current, through the filter, the gate driver and the ESP32 boards' latch."""

from dataclasses import replace

import pytest

from cellguard import parts
from cellguard_tools.boards import load_board
from cellguard_tools.circuit.measure import pin_levels, run, short_circuit
from cellguard_tools.circuit.netlist import Setup
from cellguard_tools.parts import load_part

pytestmark = pytest.mark.usefixtures("needs_ngspice")

PICO, LATCH = load_board("pico"), load_board("esp32_latch")
HIGH_V, LOW_V = 0.75 * 3.3, 0.25 * 3.3  # an ESP32 input


@pytest.mark.parametrize("name", ["DW01H", "DV6240-AALD"])
def test_the_circuit_adds_less_than_10_us_to_the_parts_delay(name):
    part = parts.find(name)
    assert 1 < short_circuit(PICO, part).zero_current_us - part.short_circuit_us < 10


@pytest.mark.parametrize("name", parts.names())
def test_the_latch_cuts_a_short_inside_the_window_and_says_so(name):
    sheet = load_part(name)
    reachable = sheet.part.short_circuit_mv <= 1000
    short = short_circuit(LATCH if reachable else replace(LATCH, shunt_mohm=150), sheet.part)
    least_us, most_us = sheet.bounds("short_circuit_us")
    assert least_us < short.zero_current_us < most_us
    assert short.result.final_v("gates.discharge") > HIGH_V  # the firmware has done nothing yet
    assert short.result.final_v("latch.tripped") > HIGH_V


def test_the_1_v_parts_need_100_milliohms_with_a_weak_fet_on_a_weak_supply():
    weak = {"part": parts.find("DW01H"), "usb_v": 4.5, "fet_shift_v": 0.5}
    with pytest.raises(RuntimeError, match="never reaches"):
        short_circuit(PICO, **weak)
    assert short_circuit(replace(PICO, shunt_mohm=100), **weak).zero_current_us < 50


def latch_run(load_ohm, load=(20e-6,), arm=(1e-6,), stop_s=500e-6):
    """DV6240-AALD: 95 mV ± 40 mV, which is 1.9 A."""
    setup = Setup(pin_levels(LATCH, True, True) | {"latch.arm": arm}, load_ohm=load_ohm, load=load)
    return run(LATCH, setup, f".tran 2u {stop_s}", parts.find("DV6240-AALD"))


@pytest.mark.parametrize(("load_ohm", "trips"), [(2.0, False), (1.7, True)])
def test_the_latch_trips_at_the_parts_threshold(load_ohm, trips):
    result = latch_run(load_ohm)
    assert max(result.volts("sense")) == pytest.approx(0.095, abs=0.01)
    assert (result.final_v("latch.tripped") > HIGH_V) == trips


def test_pulses_shorter_than_the_delay_do_not_add_up():
    result = latch_run(0.5, load=(20e-6, 160e-6, 180e-6, 320e-6, 340e-6, 480e-6))
    assert max(result.volts("sense")) > 0.2
    assert result.final_v("latch.tripped") < LOW_V
    assert min(result.volts("discharge_gate")) > 4.5


def test_the_latch_holds_with_the_short_gone_until_arm_goes_low():
    result = latch_run(0.01, load=(20e-6, 400e-6), arm=(1e-6, 700e-6, 720e-6), stop_s=800e-6)
    off_s, on_s = result.crossings(result.volts("discharge_gate"), 2.5)
    assert off_s < 400e-6
    assert 700e-6 < on_s < 720e-6
    assert result.final_v("latch.tripped") < LOW_V


def test_the_latch_is_harmless_while_arm_is_low():
    result = latch_run(0.5, arm=False)
    assert max(result.volts("latch.tripped")) < LOW_V
    assert result.charging_a[-1] < -5
