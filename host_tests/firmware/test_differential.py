"""Random currents trip the emulated Pico and the fakes as they trip the ideal protector."""

import random

import pytest

from cellguard import parts
from cellguard.events import fault_names
from cellguard.protector import Protector
from cellguard_tools.emulator.waveform import Level, play
from sheets import BY_NAME

CELL_MV = 3700
MARGIN_MV = 10  # from every threshold
WAVEFORMS = 60
DELAYS = {
    "short_circuit": "t_sh",
    "discharge_overcurrent": "t_di",
    "charge_overcurrent": "t_ci",
}


def tolerance_us(fault, sheet):
    return 10 if fault == "short_circuit" else max(400, 0.05 * getattr(sheet, DELAYS[fault]))


def waveform(draw, sheet):
    """Mostly overloads in one direction, with edges from 100 µs to 50 ms apart."""
    allowed = (sheet.v_ci, sheet.v_di)
    load, charge, short = (sheet.v_di, sheet.v_sh), (sheet.v_ci - 200, sheet.v_ci), (sheet.v_sh, 1600)
    usual, other = draw.sample([load, charge], 2)
    levels = []
    for _ in range(draw.randint(4, 24)):
        [(low_mv, high_mv)] = draw.choices([usual, allowed, other, short], [12, 8, 1, 1])
        spread = draw.random() ** (1.5 if (low_mv, high_mv) == usual else 4)
        levels.append(Level(draw.uniform(low_mv + MARGIN_MV, high_mv - MARGIN_MV) / 1000, 100 * 500**spread))
    return [*levels, Level(0, 2_000)]


def ideal_trip(sheet, levels, stretch):
    """The first fault and its time, with each delay moved by `stretch` times its tolerance."""
    delays_us = {
        f"{fault}_us": max(1, round(getattr(sheet, field) + stretch * tolerance_us(fault, sheet)))
        for fault, field in DELAYS.items()
        if getattr(sheet, field)
    }
    ic, edge_us = Protector(parts.find(sheet.name).replace(**delays_us), running=True), 0.0
    for volts, duration_us in levels:
        now_us, reading = round(edge_us), (CELL_MV, volts * 1000, volts * 1000)
        ic.step(now_us, *reading)
        edge_us += duration_us
        if (left_us := ic.remaining_us(now_us)) is not None and now_us + left_us <= edge_us:
            ic.step(now_us + left_us, *reading)
            return *fault_names(ic.state), now_us + left_us
    return None, None


def clear_cases(sheet):
    """Seeded waveforms with the ideal's answer, but none with an edge within tolerance of a delay."""
    draw, cases = random.Random(sheet.name), []
    while len(cases) < WAVEFORMS:
        levels = waveform(draw, sheet)
        (early, early_us), (fault, time_us), (late, late_us) = (
            ideal_trip(sheet, levels, n) for n in (-1, 0, 1)
        )
        if early == fault == late and (not fault or late_us - early_us <= 2 * tolerance_us(fault, sheet) + 2):
            cases.append((levels, fault, time_us))
    return cases


def rig_trip(rig, levels):
    time_us = play(rig, levels)
    if time_us is not None:  # whatever tripped it is still plugged in
        rig.set_volts(vm=-1.0 if rig.gates[1] else CELL_MV / 1000)
        rig.run_us(3_000)
    rig.set_volts(vm=0)
    rig.run_us(10_000)
    if time_us is not None:
        rig.wait_for(lambda: rig.serial_output.count(b"\n") >= 2, 200_000)  # the trip and its release
    events = [message["faults"] for message in rig.messages() if message["type"] == "event"]
    return events, time_us


@pytest.fixture(params=["fakes", pytest.param("emulated", marks=pytest.mark.emulator)])
def rig(request, boot, name):
    if request.param == "fakes":
        return boot(name)
    from cellguard_tools.bench.trials import power_up

    pico = power_up(parts.find(name))
    pico.set_volts(cell=CELL_MV / 1000)
    pico.set_noise(seed=1)
    return pico


@pytest.mark.parametrize("name", ["DV6240-ABJD", "CM1006-HC", "DW01H"])
def test_random_currents_give_the_ideal_protectors_trips(rig, name):
    sheet = BY_NAME[name]
    cases = clear_cases(sheet)
    assert {fault for _, fault, _ in cases} == {
        None,
        *(each for each in DELAYS if getattr(sheet, DELAYS[each])),
    }
    rig.messages()
    for number, (levels, fault, time_us) in enumerate(cases):
        expected = (
            ([[fault], []], pytest.approx(time_us, abs=tolerance_us(fault, sheet))) if fault else ([], None)
        )
        assert rig_trip(rig, levels) == expected, (number, levels)
