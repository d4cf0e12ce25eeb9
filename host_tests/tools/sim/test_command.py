import json

import pytest

from cellguard_tools.sim import command as simulate
from cellguard_tools.sim import engine


def test_the_timeline_gives_times_and_reasons(command):
    status, out, err = command("simulate", "Short_Circuit", "--part", "cm1006")
    assert (status, err) == (0, "")
    assert "0:00:01.000280  SHORT CIRCUIT: charge on, discharge OFF" in out
    assert "above 1.00 V for 280 µs" in out
    assert out.endswith("Trips: short circuit × 1.\n")


def test_json_has_the_contracts_events(command):
    result = json.loads(command("simulate", "inrush", "--json")[1])
    trip = {"time_s": 0.113, "faults": ["discharge_overcurrent"], "asleep": False, "discharge": False}
    assert trip.items() <= result["events"][1].items()
    assert (result["part"], result["duration_s"], result["trips"]) == (
        "DW01H",
        0.2,
        {"discharge_overcurrent": 1},
    )


def test_chatter_is_summarised(command, monkeypatch):
    out = command("simulate", "chatter")[1]
    assert "cycling between overdischarge and normal" in out and len(out.splitlines()) < 25
    whole = json.loads(command("simulate", "chatter", "--json")[1])
    monkeypatch.setattr(simulate, "MOST_LISTED", 100)
    folded = json.loads(command("simulate", "chatter", "--json")[1])
    trips = sum(event["faults"] == ["overdischarge"] for event in whole["events"])
    assert folded["trips"] == {"overdischarge": trips} and trips > 100
    assert len(folded["events"]) == 3 and folded["cycling"][0]["trips"] == trips - 1
    assert "left out" in folded["warnings"][0]


def test_the_event_limit_shows_what_was_found(command, monkeypatch):
    monkeypatch.setattr(engine, "MOST_EVENTS", 50)
    status, out, err = command("simulate", "chatter")
    assert status == 2 and "cycling" in out and "limit of 50 events" in err


def test_a_shown_scenario_runs_as_a_file(command, tmp_path):
    assert "tour" in json.loads(command("simulate", "--list", "--json")[1])
    assert "inrush " in command("simulate", "--list")[1]
    (tmp_path / "my.toml").write_text(command("simulate", "--show", "inrush")[1], "utf-8")
    assert command("simulate", tmp_path / "my.toml") == command("simulate", "inrush")


def test_it_writes_a_plot_and_a_waveform(command, tmp_path):
    status, out, _ = command(
        "simulate", "tour", "--json", "--plot", tmp_path / "a.png", "--vcd", tmp_path / "a.vcd"
    )
    assert status == 0 and json.loads(out)["final"]["faults"] == []
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "\n#1200000300\n" in (tmp_path / "a.vcd").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tuor"], "did you mean tour?"),
        (["missing.toml"], "missing.toml: No such file"),
        (["my.toml"], "my.toml: part: unknown part 'DW10H'"),
        (["tour", "--plot", "a.jpg"], "ends in .png or .svg"),
        (["tour", "--vcd", "nowhere/a.vcd"], "a folder that exists"),
        (["tour", "--vcd", "my.toml"], "will not write over my.toml"),
        (["tour", "--vcd", "a.png", "--plot", "a.png"], "a file of its own"),
    ],
)
def test_bad_input_is_refused_before_the_run(command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.toml").write_text('part = "DW10H"\nduration = 1')
    status, out, err = command("simulate", *arguments)
    assert (status, out) == (2, "") and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["my.toml"]
