"""What a tab asks for and what it is sent, in virtual time."""

import json
import random

import pytest

from cellguard_tools.errors import UserError
from cellguard_tools.lab import experiment
from cellguard_tools.lab.lessons import load_lessons
from cellguard_tools.lab.shelf import PLUGS, Shelf
from cellguard_tools.lab.visit import Visit
from cellguard_tools.parts import load_part
from cellguard_tools.sim import engine
from cellguard_tools.sim.scenario_file import load_scenario


class Tab:
    def __init__(self, part="DW01H", file=""):
        self.visit = Visit(Shelf(load_part(file or part), file))

    def ask(self, action, **fields):
        return self.visit.answer(json.dumps({"do": action, **fields}))

    def watch(self, seconds=0.0):
        self.frame = json.loads(json.dumps(self.visit.frame(seconds), allow_nan=False))
        self.clock, self.benches = self.frame["clock"], self.frame["benches"]
        return self.benches[0]

    def run_stage(self):
        self.ask("next")
        self.watch(1000)
        assert self.clock["ended"]
        return self.benches


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(experiment, "_WORK_S", 1e9)


def timer(bench, fault):
    return next(it for it in bench["timers"] if it["fault"] == fault)


def test_a_250_us_short_takes_two_seconds_to_watch():
    tab = Tab("DV6240-AABD")
    tab.watch(1)
    tab.ask("plug", what="short")
    halfway = tab.watch(1)
    assert timer(halfway, "short_circuit")["left_us"] == 125
    assert halfway["current_a"] == pytest.approx(-3.706 / (0.05 + 0.06 + 0.02), rel=0.01)

    cut = tab.watch(1.5)
    assert (cut["faults"], cut["current_a"]) == (["short_circuit"], 0)
    assert tab.clock["now_us"] == pytest.approx(1_500_250, abs=1)
    assert "250 µs" in cut["why"] and "remove the load" in cut["release"]
    assert cut["swept"]["sense"][1] > 1.4

    capture = cut["capture"]
    assert (capture["time_us"], capture["delay_us"], capture["limit_v"]) == (1_000_250, 250, 0.19)
    assert {at_us for at_us, volts in capture["points"] if volts > 0.19} == {-250, 0}


def test_a_fast_run_slows_for_a_delay_that_starts_in_mid_frame():
    tab = Tab("CM1006-HC")
    tab.ask("speed", speed=1000)
    tab.ask("plug", what="load", current=2)
    seconds = 0
    while timer(tab.watch(0.1), "overdischarge")["left_us"] is None:
        seconds += 0.1
        assert seconds < 2  # 45 % of 1 Ah at 2 A is 810 s
    assert timer(tab.benches[0], "overdischarge")["left_us"] >= 0.95 * 128_000
    assert tab.watch(2)["state"] == "overdischarge, asleep"


def test_a_cycling_pack_is_slowed_only_once_and_a_sleeping_one_trips_once():
    tab = Tab()
    tab.ask("setup", part="CM1006-HC", beside="DW01H", chemistry="nmc", worn=True)
    tab.ask("plug", what="load", current=2.5)
    tab.ask("charge", percent=20)
    tab.watch(14)
    sleeper, cycler = tab.benches
    assert (sleeper["asleep"], sleeper["capture"]["count"]) == (True, 1)
    assert cycler["capture"]["count"] == tab.clock["now_us"] // 80_000 > 100
    assert not cycler["swept"]["discharge"] and cycler["swept"]["charge"]

    tab.ask("trip", bench=1, number=1)
    tab.watch()
    oldest = tab.benches[1]["capture"]
    assert oldest["number"] == oldest["count"] - 99
    assert oldest["time_us"] == oldest["number"] * 80_000


def test_pause_holds_time_and_steps_walk_through_a_delay():
    tab = Tab("DV6240-AABD")
    tab.ask("pause", on=True)
    tab.ask("plug", what="short")
    tab.watch(5)
    assert tab.clock["now_us"] == 0
    for step in range(10):
        assert timer(tab.watch(), "short_circuit")["left_us"] == 250 - 25 * step
        tab.ask("step")
    assert tab.watch()["faults"] == ["short_circuit"]


def test_a_charger_feeds_the_load_and_the_cell_gets_the_rest():
    tab = Tab()
    tab.ask("plug", what="motor")
    tab.ask("plug", what="charger", current=1)
    bench = tab.watch(10)
    assert bench["devices"]["charger"]["drawn_a"] == pytest.approx(-1)
    assert bench["devices"]["load"]["drawn_a"] == pytest.approx(0.6, abs=0.03)
    assert bench["current_a"] == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_whatever_was_done_replays_to_the_same_events(seed, command, tmp_path):
    dice, tab = random.Random(seed), Tab()
    names = dice.sample(sorted(tab.visit.greeting()["parts"]), 2)
    tab.ask("setup", part=names[0], beside=names[1], chemistry=dice.choice(["nmc", "lfp", "sodium-ion"]))
    for _ in range(60):
        action, fields = dice.choice(
            [
                *[("plug", {"what": dice.choice(PLUGS), "current": dice.choice([0.5, 2, 4])})] * 2,
                *[("unplug", {"slot": slot}) for slot in ("load", "short", "charger")],
                ("charge", {"percent": dice.choice([0, 50, 100])}),
                ("speed", {"speed": 10 ** dice.randint(-5, 1)}),
                ("pause", {"on": False}),
                ("slow", {"on": dice.random() < 0.3}),
                dice.choice([("step", {}), ("flatten", {})]),
            ]
        )
        tab.ask(action, **fields)
        tab.watch(dice.choice([0, dice.random()]))
    saved = tmp_path / "lab.toml"
    saved.write_text(tab.ask("save")["text"], "utf-8")

    for bench, options in zip(tab.visit._experiment.benches, ([], ["--part", names[1]]), strict=True):
        replayed = json.loads(command("simulate", saved, "--json", *options)[1])["events"]
        lived = [event.to_dict() for event in bench.simulation.events]
        assert len(lived) > 2
        assert [{key: event[key] for key in lived[0]} for event in replayed] == lived


# After each stage, for each part: its state, and what carries current in the charge and the discharge FET.
OFF, ON = ("none", "none"), ("channel", "channel")
LESSON_RESULTS = {
    "overcharge": [[("overcharge", OFF)], [("overcharge", OFF)], [("normal", ON)]],
    "overdischarge": [
        [("overdischarge, asleep", OFF), ("overdischarge", OFF)],
        [("overdischarge, asleep", OFF), ("overdischarge", OFF)],
        [("normal", ON), ("normal", ON)],
    ],
    "inrush": [[("normal", OFF)], [("discharge overcurrent", OFF)], [("normal", OFF)]],
    "short": [[("short circuit", OFF)], [("short circuit", OFF)], [("normal", OFF)]],
    "two-fets": [
        [("overcharge", OFF)],
        [("overcharge", ("diode", "channel"))],
        [("overdischarge", OFF)],
        [("overdischarge", ("channel", "diode"))],
    ],
    "zero-volt": [
        [("overdischarge", ("channel", "diode")), ("overdischarge + empty cell", OFF)],
        [("normal", ON), ("overdischarge + empty cell", OFF)],
    ],
}


@pytest.mark.parametrize("name", load_lessons())
def test_each_lesson_does_what_it_says(name):
    tab, lesson = Tab(), load_lessons()[name]
    tab.ask("open", view=name)
    tab.watch(5)
    assert tab.clock["now_us"] == 0
    results = [
        [(bench["state"], tuple(bench["conduction"].values())) for bench in tab.run_stage()]
        for _ in lesson.stages
    ]
    assert results == LESSON_RESULTS[name]

    shipped = engine.Simulation(load_scenario(lesson.scenario))
    shipped.run_until(lesson.stages[-1].until_us)
    shown = tab.visit._experiment.simulation
    assert [event.state for event in shown.events] == [event.state for event in shipped.events]


def test_the_sleep_lesson_shows_a_rebound_that_one_part_ignores():
    tab = Tab()
    tab.ask("open", view="overdischarge")
    tab.run_stage()
    sleeper, recoverer = tab.run_stage()
    assert sleeper["volts"]["cell"] > 3.0
    assert sleeper["capture"]["count"] == 1 < recoverer["capture"]["count"]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("plug", "JSON object"),
        ("[" * 1000, "JSON object"),
        ("{}", "do is missing"),
        ('{"do": "next"}', "unknown value 'next'"),
        ('{"do": "open", "view": "board"}', "unknown value 'board'"),
        ('{"do": "speed", "speed": NaN}', "expected a number"),
        ('{"do": "speed", "speed": 0}', "at least"),
        ('{"do": "plug", "what": "load", "current": 1e99}', "at most 10 A"),
        ('{"do": "setup", "part": "my.toml", "chemistry": "nmc"}', "unknown value 'my.toml'"),
        ('{"do": "trip", "bench": 7, "number": 1}', "from 0 to 1"),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(text, problem):
    visit = Tab().visit
    before = visit.frame(0)
    with pytest.raises(UserError, match=problem):
        visit.answer(text)
    assert visit.frame(0) == before


def test_the_longest_experiment_can_still_be_saved_and_read(tmp_path):
    tab = Tab()
    tab.watch(0.123457)
    with pytest.raises(UserError, match="save it and start again"):
        for _ in range(experiment.MOST_STEPS + 1):
            tab.ask("plug", what="motor")
    (tmp_path / "lab.toml").write_text(tab.ask("save")["text"], "utf-8")
    assert len(load_scenario(tmp_path / "lab.toml").steps) == experiment.MOST_STEPS


def test_a_frame_that_needs_too_much_work_lets_time_lag(monkeypatch):
    monkeypatch.setattr(experiment, "_WORK_S", -1)
    tab = Tab()
    tab.ask("speed", speed=1000)
    tab.ask("plug", what="load")
    tab.watch(1)
    assert tab.clock["lagging"] and 0 < tab.clock["now_us"] < 1e9
