"""The address and opened files: what comes back from them, and what is refused."""

import base64
import random
import zlib

import pytest

from cellguard_tools.errors import UserError
from cellguard_tools.lab import address, experiment
from cellguard_tools.lab.shelf import PLUGS
from cellguard_tools.sim import engine
from cellguard_tools.sim.scenario_file import load_scenario, scenario_path

PART = 'base = "DW01H"\n[thresholds]\novercharge = "4.25 V"\n'


@pytest.mark.parametrize("seed", range(4))
def test_a_link_brings_back_the_same_events(new_tab, seed):
    dice, tab = random.Random(seed), new_tab()
    tab.open_file("mine.toml", PART)
    if seed % 2:
        tab.open_file("motor.toml", scenario_path("motor-start").read_bytes())
    tab.ask("setup", part="mine", beside="CM1006-HC", chemistry="lco", worn=True)
    for _ in range(40):
        action, fields = dice.choice(
            [
                ("plug", {"what": dice.choice(PLUGS), "current": dice.choice([0.5, 4])}),
                ("unplug", {"slot": dice.choice(["load", "short", "charger"])}),
                ("charge", {"percent": dice.choice([0, 50, 100])}),
            ]
        )
        tab.ask(action, **fields)
        tab.ask("pause", on=False)
        tab.watch(dice.choice([0, 3 * dice.random()]))
    for action, fields in (("charge", {"percent": 50}), ("plug", {"what": "short"}), ("flatten", {})):
        tab.ask(action, **fields)
        tab.ask("pause", on=False)
        tab.watch(5)
    link = tab.ask("share")
    other = new_tab().go(link["text"])
    assert link["whole"] and len(tab.events()[0]) > 2 and other.events() == tab.events()
    assert (other.frame["plugged"], other.clock["now_us"]) == (tab.frame["plugged"], tab.clock["now_us"])
    assert other.ask("share") == link


def test_a_typed_address_needs_only_what_differs(new_tab):
    assert new_tab().go("part=dp8231-sac&beside=DW01H").frame["setup"] == {
        "part": "DP8231-SAC",
        "beside": "DW01H",
        "chemistry": "sodium-ion",
        "worn": False,
    }


def test_the_address_rests_while_nothing_happens(new_tab):
    tab = new_tab()
    texts = {tab.watch(1) and tab.visit.address()["text"] for _ in range(20)}
    assert texts == {"part=DW01H&chemistry=nmc"}


def test_an_experiment_too_long_for_a_link_says_so(new_tab):
    dice, tab = random.Random(0), new_tab("CM1006-HC")
    for _ in range(1000):
        tab.ask("charge", percent=dice.uniform(20, 80))
    assert tab.ask("share") == {"type": "link", "text": "part=CM1006-HC&chemistry=nmc", "whole": False}


def packed(data):
    return base64.urlsafe_b64encode(zlib.compress(data)).decode()


def with_scenario(text):
    return "files=" + address.pack([{"name": "s.toml", "bytes": text}])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("lesson=inrsh", "did you mean inrush"),
        ("lesson=inrush&step=4", "step: expected a whole number from 0 to 3"),
        ("lesson=inrush&guess=-1", "guess: expected a whole number"),
        ("lesson=inrush&part=DW01H", "unknown key 'part'"),
        ("part=mine.toml", "unknown value 'mine.toml'"),
        ("worn=perhaps", "true or false"),
        ("speed=nan", "speed"),
        ("at_us=99999999999999999", "at_us: expected a whole number from 0 to"),
        ("part=%1b[2J", "control characters"),
        pytest.param("part=" + "x" * 8000, "limit of 8,000", id="long"),
        ("done=" + address.pack([{"do": "flatten", "at_us": 0}])[:-6], "cut short"),
        pytest.param("done=" + packed(b"[" + b" " * 3_000_000 + b"]"), "damaged", id="swells"),
        pytest.param("done=" + packed(b"[" * 100_000), "damaged", id="deep"),
        ("done=" + packed(b"7"), "expected a list"),
        ("done=" + address.pack([{"do": "save", "at_us": 0}]), "unknown value 'save'"),
        ("done=" + address.pack([{"do": "flatten", "at_us": 5}]), "done 1, at_us"),
        (with_scenario('duration = "1 s"\npart = "../mine.toml"'), "open the part file mine.toml first"),
        (
            with_scenario('[[step]]\nplug = " Profile"\nfile = "log.csv"'),
            "only a file on disk can name another file",
        ),
        (with_scenario("€"), "one character for each byte"),
    ],
)
def test_a_bad_address_is_refused_and_changes_nothing(new_tab, text, problem, tmp_path, monkeypatch):
    (tmp_path / "mine.toml").write_text(PART)  # these are there to be read, and must not be
    (tmp_path / "log.csv").write_text("time_s,current_a\n0,1\n1,1\n")
    monkeypatch.chdir(tmp_path)
    tab = new_tab().go("part=CM1006-HC")
    before = tab.visit.frame(0)
    with pytest.raises(UserError, match=problem):
        tab.ask("go", address=text)
    assert tab.visit.frame(0) == before


def test_an_address_that_asks_for_a_year_of_chatter_leaves_the_page_alive(new_tab, monkeypatch):
    monkeypatch.setattr(experiment, "_WORK_S", -1)
    done = address.pack([{"do": "plug", "what": "load", "current": 2.9, "at_us": 0}])
    tab = new_tab()
    tab.ask("go", address=f"worn=true&at_us={experiment.END_US}&done={done}")
    for _ in range(20):
        tab.watch(1)
    assert tab.clock["catching_up"] and tab.clock["now_us"] < 3600e6
    with pytest.raises(UserError, match="wait, or start again"):
        tab.ask("flatten")
    tab.ask("restart")
    tab.ask("flatten")


@pytest.mark.parametrize("name", ["tour", "first-connection", "reversed-charger", "converter-start"])
def test_an_opened_scenario_plays_to_its_end_as_simulate_does(new_tab, name):
    tab, scenario = new_tab(), load_scenario(name)
    tab.open_file(f"{name}.toml", scenario_path(name).read_bytes())
    tab.watch(1000)
    assert (tab.clock["now_us"], tab.clock["running"]) == (scenario.duration_us, False)
    assert tab.events() == [[vars(event) for event in engine.Simulation(scenario).run().events]]
    tab.ask("close")
    assert tab.watch()["part"]["name"] == tab.frame["setup"]["part"] and tab.frame["opened"] is None


def test_a_saved_experiment_on_a_part_of_ones_own_opens_again(new_tab):
    tab = new_tab()
    tab.open_file("mine.toml", PART.encode("utf-16"))
    tab.ask("plug", what="faulty")
    assert "4.250 V" in tab.watch(10)["why"]
    saved, other = tab.ask("save")["text"], new_tab()
    with pytest.raises(UserError, match=r"open the part file mine\.toml first"):
        other.open_file("lab.toml", saved)
    other.open_file("mine.toml", PART)
    other.open_file("lab.toml", saved)
    other.watch(1000)
    assert other.events() == tab.events()


def test_a_part_of_ones_own_does_not_hide_its_built_in_namesake(new_tab):
    tab = new_tab()
    tab.open_file("old.toml", f'name = "DW01A"\n{PART}')
    tab.ask("setup", part="DW01A (yours)", beside="DW01A")
    assert [pack["part"]["overcharge_mv"] for pack in new_tab().go(tab.ask("share")["text"]).packs] == [
        4250,
        4300,
    ]
    saved = tab.ask("save")
    assert 'part = "old.toml"' in saved["text"] and saved["beside"] == ["DW01A"]


def test_a_part_files_warnings_are_passed_on(new_tab):
    notice = new_tab().open_file("odd.toml", 'base = "DV6240-AABD"\n[thresholds]\novercharge = "4.9 V"')
    assert notice["type"] == "notice" and "odd.toml" in notice["message"]
