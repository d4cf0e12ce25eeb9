import dataclasses
import random

import pytest
from pytest import approx

from cellguard_tools.bench.simulation import fixed_steps
from cellguard_tools.parts import all_parts, load_part
from cellguard_tools.sim import engine
from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.circuit import Path
from cellguard_tools.sim.devices import Load, Short
from cellguard_tools.sim.engine import Simulation, TooManyEvents
from cellguard_tools.sim.scenario import Scenario, Step
from cellguard_tools.sim.scenario_file import load_scenario, read_scenario, shipped_names, to_toml
from cellguard_tools.userfiles import parse_toml

DO, SC, CO = "discharge_overcurrent", "short_circuit", "charge_overcurrent"
OC, OD, ZV = "overcharge", "overdischarge", "zero_volt"
# What each shipped scenario's title promises: the faults after each change, with "" for none.
STORIES = {
    "capacitor": ["", SC, ""],
    "cell-swap": ["", SC, "stopped", ""],
    "charge-after-cutoff": [OD, ""],
    "charge-overcurrent": ["", CO, ""],
    "converter-start": ["", SC, ""],
    "day": ["", OD, "", OC, "", OD, "", OD],
    "dimmed-lamp": [""],
    "discharge-overcurrent": ["", DO, ""],
    "endless-charge": [""],
    "first-connection": ["first_connection", ""],
    "inrush": ["", DO, ""],
    "low-cell-trips": ["", DO, ""],
    "meter": ["", DO, "", OC],
    "motor-start": ["", DO, ""],
    "no-recovery": ["", SC, ""],
    "node-reboots": [""],
    "overcharge": ["", OC, ""],
    "overcharge-clears": ["", OC, ""],
    "overdischarge": ["", OD, OD, ""],
    "overload-held": ["", DO, ""],
    "radio-bursts": ["", DO, ""],
    "reversed-charger": ["", DO, ""],
    "second-try": ["", SC, ""],
    "short-circuit": ["", SC, ""],
    "solar-node": ["", OD],
    "tour": ["", DO, "", SC, "", CO, "", OC, "", OD, OD, "", ZV, f"{OD} {ZV}", f"{OD} {ZV}", OD, ""],
    "two-fets": [OC, "", OD],
    "zero-volt": [f"{OD} {ZV}", OD, ""],
}


def facts(events):
    return [vars(event) for event in events]


def story(events):
    return [" ".join(event.faults) for event in events]


@pytest.mark.parametrize("name", sorted(set(shipped_names()) - {"chatter"}))
def test_shipped_scenarios_show_what_they_promise(name):
    assert story(Simulation(load_scenario(name)).run().events) == STORIES[name]


def test_the_overdischarge_lesson_tells_sleep_from_self_recovery():
    sleeping, waking = (
        Simulation(load_scenario("overdischarge")),
        Simulation(load_scenario("overdischarge"), "DW01H"),
    )
    sleeping.run_until(400_000_000)
    waking.run_until(400_000_000)
    assert sleeping.events[-1].asleep and sleeping.reading.cell_v > 3.0
    assert story(waking.events)[:4] == ["", OD, "", OD]


def test_a_slow_crossing_is_found_to_the_microsecond():
    # 1 A takes 1 % from 1 Ah in 36 s. The curve falls from 2.5 V at 0 % by 0.5 V a percent, so the cell,
    # 50 mV lower under load, reaches 2.4 V after 3.6 s. The DW01H then waits 80 ms.
    cell = Cell(voltage_v=2.5, capacity_ah=1, rc_resistance_ohm=0)
    scenario = Scenario(cell=cell, steps=(Step(0, "load", Load(1)),), duration_us=10_000_000)
    assert Simulation(scenario).run().events[1].time_us == approx(3_680_000, abs=1)


def test_a_current_exactly_at_the_threshold_does_not_trip():
    scenario = Scenario(steps=(Step(0, "load", Load(3)),), duration_us=1_000_000)
    assert story(Simulation(scenario).run().events) == [""]


@pytest.mark.parametrize(
    ("name", "step_us"), [("motor-start", 100), ("radio-bursts", 50), ("charge-after-cutoff", 20_000)]
)
def test_trip_times_agree_with_fine_steps(name, step_us):
    simulation = Simulation(load_scenario(name)).run()
    reference = fixed_steps(simulation.as_scenario(), simulation.sheet, lambda _: step_us, simulation.now_us)
    assert story(simulation.events) == story(reference)
    assert [it.time_us for it in simulation.events] == approx(
        [it.time_us for it in reference], abs=2 * step_us
    )


@pytest.mark.parametrize("name", ["tour", "chatter", "motor-start"])
def test_events_do_not_depend_on_where_a_run_is_paused(name):
    whole, cut = Simulation(load_scenario(name)).run(), Simulation(load_scenario(name))
    pauses = random.Random(2).sample(range(whole.now_us), 100) + [
        event.time_us for event in whole.events[:20]
    ]
    for time_us in sorted(pauses):
        cut.run_until(time_us)
        assert cut.trace(time_us).cell_v[-1] == cut.reading.cell_v
    assert facts(cut.run().events) == facts(whole.events)


def random_action(chance, attached):
    size = 10 ** chance.uniform(-1.5, 1)
    action = chance.choice(
        [
            {"plug": "load", "current": size},
            {"plug": "resistor", "resistance": size * 10, "name": 'a "quoted" \\ naïve 🔋 [name]'},
            {"plug": "short", "for": size / 1000},
            {"plug": "pulse", "current": size, "width": 0.012, "period": 0.3, "for": 1},
            {"plug": "motor", "stall": 4 * size, "running": size, "spin_up": 0.01},
            {"plug": "capacitor", "capacitance": size / 1000},
            {"plug": "charger", "current": size, "voltage": chance.choice([4.2, 5, 1.2, -4.2])},
            {"plug": "capacitor", "capacitance": size / 1000, "keeps_charge": True},
            {"plug": "converter", "power": size, "off_below": chance.choice([0, 3]), "burst": 2 * size},
            {"plug": "tp4056", "current": size / 10},
            {"plug": "bridge", "for": size / 100},
            {"cell": chance.choice(["out", "in", "in"])},
            {"cell": chance.uniform(0, 4.8)},
            {"note": "x = 1 # not a comment"},
        ]
    )
    return {"unplug": chance.choice(list(attached))} if attached and chance.random() < 0.4 else action


@pytest.mark.parametrize("sheet", all_parts(), ids=lambda sheet: sheet.name)
def test_a_session_saved_as_toml_replays_to_the_same_events(sheet):
    chance = random.Random(sheet.name)
    cell = Cell(chance.choice(["nmc", "lco", "lfp", "sodium-ion"]), 3.3, 0.05, chance.choice([0, 0.05, 0.3]))
    path = chance.choice([Path(), Path(0.01, 0.01, fets="8205A", parallel=2)])
    live = Simulation(Scenario(title='Say "hi"', cell=cell, path=path), sheet)
    for _ in range(30):
        live.do(random_action(chance, live.pack.devices))
        for _ in range(chance.randrange(3)):
            live.run_until(live.now_us + round(10 ** chance.uniform(0, 6)))
    live.do({"cell": "in"})
    live.do({"cell": 1})
    live.run_until(live.now_us + 200_000)
    saved = read_scenario(parse_toml(to_toml(live.as_scenario()), "saved"))
    assert saved == live.as_scenario()
    assert len(live.events) > 1
    assert facts(Simulation(saved).run().events) == facts(live.events)


def test_timers_fill_between_strides():
    simulation = Simulation(load_scenario("short-circuit"))
    simulation.run_until(1_000_100)
    assert simulation.timers() == {OD: 31_900, DO: 15_900, SC: 150}


def test_a_load_follows_another_with_no_gap():
    steps = (Step(0, "load", Load(4), for_us=10_000), Step(10_000, "load", Load(5), for_us=10_000))
    events = Simulation(Scenario(steps=steps, duration_us=50_000)).run().events
    assert [event.time_us for event in events] == [0, 13_000, 20_000]


def test_a_step_ahead_of_the_script_is_not_repeated():
    simulation = Simulation(load_scenario("no-recovery"))
    simulation.do({"unplug": "resistor"})
    assert [step.name for step in simulation.run().taken] == ["resistor", "resistor", "short", "short"]


@pytest.mark.parametrize("sheet", all_parts(), ids=lambda sheet: sheet.name)
def test_a_short_that_drags_a_weak_cell_below_the_0_v_limit_is_still_cut(sheet):
    for resistance_ohm in (0.12, 0.14, 0.16, 0.2, 0.3):
        steps = (Step(0, "short", Short()),)
        scenario = Scenario(cell=Cell.fixed(3.6, resistance_ohm), steps=steps, duration_us=140_000)
        events = Simulation(scenario, sheet).run().events
        assert story(events) in (["", SC], ["", DO])


def test_a_protector_and_pack_that_chase_each_other_give_one_event():
    # A 4 A load drags the cell to 1.1 V. With the charge FET off, its diode leaves the load too little
    # voltage to draw that much, the cell recovers past 1.2 V, and the FET would come on again.
    part = load_part("CM1006").part.replace(discharge_overcurrent_mv=900)
    scenario = Scenario(cell=Cell.fixed(2.6, 0.375), steps=(Step(0, "load", Load(4)),), duration_us=100_000)
    assert story(Simulation(scenario, part).run().events) == ["", ZV]


def test_a_real_trip_is_not_lost_among_changes_that_chase_each_other():
    part = load_part("CM1006").part.replace(discharge_overcurrent_mv=900, sleep="never")
    scenario = Scenario(cell=Cell.fixed(3.1, 0.5), steps=(Step(0, "load", Load(4)),), duration_us=130_000)
    assert [it.time_us for it in Simulation(scenario, part).run().events if not it.discharge] == [128_000]


def test_the_event_limit_stops_a_run_and_keeps_what_it_found(monkeypatch):
    monkeypatch.setattr(engine, "MOST_EVENTS", 100)
    simulation = Simulation(load_scenario("chatter"))
    with pytest.raises(TooManyEvents, match="limit of 100 events"):
        simulation.run()
    assert 100 <= len(simulation.events) < 104


def test_a_long_run_reports_its_progress():
    scenario = dataclasses.replace(
        load_scenario("chatter"), cell=Cell.fixed(3.05, 0.5), duration_us=400_000_000
    )
    reached = []
    Simulation(scenario, record=False).run(reached.append)
    assert len(reached) >= 2 and reached == sorted(set(reached))
