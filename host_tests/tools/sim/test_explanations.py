"""What the timeline says is true of what was attached."""

import json

import pytest

from cellguard_tools.testing import ProtectedPack, simulate


def words(pack):
    return " ".join(pack.timeline().split())


@pytest.fixture
def coin_cell(tmp_path):
    path = tmp_path / "coin.toml"
    path.write_text(
        'duration = 5\n[cell]\ncapacity = "40 mAh"\nresistance = 2\n[[step]]\nat = 1\nplug = "short"'
    )
    return path


def test_a_half_full_cell_under_a_short_is_not_called_empty(command, coin_cell):
    out = " ".join(command("simulate", coin_cell)[1].split())
    assert "empty" not in out.lower() and " 0 mV across the pack is enough" not in out
    assert "dragged" in json.loads(command("simulate", coin_cell, "--json")[1])["events"][1]["reason"]


def test_a_cycle_with_two_trips_has_the_period_of_the_whole(command, coin_cell):
    run = json.loads(command("simulate", coin_cell, "--json")[1])
    assert list(run["trips"]) == ["zero_volt", "overdischarge"]
    assert run["cycling"][0]["period_s"] == 0.08  # the DW01H's overdischarge delay
    assert "in cycles of about 80 ms" in command("simulate", coin_cell)[1]


@pytest.mark.parametrize(
    ("kind", "settings", "cause"), [("charger", {"current": 1}, "charger"), ("bridge", {}, "wire")]
)
def test_a_release_names_what_did_it_while_the_load_is_still_there(kind, settings, cause):
    pack = ProtectedPack("DW01H", voltage=4)
    pack.plug("capacitor", capacitance="220 uF")
    pack.plug("load", current="3 mA")
    pack.run(2)
    pack.plug(kind, **settings)
    pack.run("200 ms")
    release = words(pack).rpartition("NORMAL")[2]
    assert pack.discharge and cause in release and "load is gone" not in release


@pytest.mark.parametrize("name", ["short-circuit", "reversed-charger"])
def test_a_charger_is_not_advised_for_what_it_would_only_feed(name):
    assert "attach a charger" not in words(simulate(name))


def test_a_charger_is_advised_for_a_capacitor():
    assert "charger" in words(simulate("second-try"))


def test_the_cell_being_out_is_the_reason_for_a_stop():
    assert "cell is out" in words(simulate("cell-swap"))


@pytest.mark.parametrize(("part", "warnings"), [("DW01H", 2), ("BQ29706", 0)])
def test_a_lifepo4_cell_on_a_4_2_v_charger_gets_a_warning_unless_its_protector_trips(part, warnings):
    pack = ProtectedPack(part, chemistry="lfp")
    pack.plug("charger", current=1)
    pack.run("2 h")
    assert len(pack.warnings) == warnings and bool(pack.trips) == (not warnings)


def test_the_warning_has_the_numbers(command, tmp_path):
    (tmp_path / "a.toml").write_text(
        'duration = "4 h"\n[cell]\nchemistry = "lfp"\n[[step]]\nplug = "charger"\ncurrent = 1'
    )
    warning = json.loads(command("simulate", tmp_path / "a.toml", "--json")[1])["warnings"][-1]
    assert all(number in warning for number in ("reached 4.20 V", "3.65 V limit", "to 4.2 V", "above 4.3 V"))
    assert warning in " ".join(command("simulate", tmp_path / "a.toml")[1].split())


def test_a_part_with_a_fet_of_its_own_trips_at_its_sheets_amps_whatever_the_path():
    for amps, trips in ((3.2, 0), (3.4, 1)):  # XB5358D0: 3.3 A
        pack = ProtectedPack("XB5358D0", path="10 mohm")
        pack.plug("load", current=amps)
        pack.run("50 ms")
        assert len(pack.trips) == trips and "a FET of its own" in pack.warnings[0]


def test_an_event_stands_before_the_later_steps_of_its_instant(command, tmp_path):
    path = tmp_path / "flat.toml"
    path.write_text('[cell]\nvoltage = 0.5\n[[step]]\nplug = "charger"\ncurrent = 0.1')
    out = " ".join(command("simulate", path)[1].split())
    assert out.index("no charger gives it") < out.index("> plug charger") < out.index("is enough to turn")

    swap = ["at = 1\nplug = 'short'", "at = 2\nunplug = 'short'", "plug = 'load'\ncurrent = 1"]
    path.write_text(
        "[cell]\nchemistry = 'fixed'\nvoltage = 4\nresistance = 0.05\n[[step]]\n" + "\n[[step]]\n".join(swap)
    )
    out = " ".join(command("simulate", path)[1].split())
    assert (
        out.index("> unplug")
        < out.index("the load is gone")
        < out.index("> plug load (1 A) [3.900 V, 1 A out]")
    )


def test_a_part_with_its_own_fet_gives_its_limit_in_amps(command, tmp_path):
    path = tmp_path / "heavy.toml"
    path.write_text('part = "XB8089D0"\n[[step]]\nat = 1\nplug = "load"\ncurrent = 10.5')
    said = "That is 10.5 A through the part's own FET, whose limit is 10 A."
    assert said in json.loads(command("simulate", path, "--json")[1])["events"][1]["reason"]
    assert said in " ".join(command("simulate", path)[1].split())
    assert "own FET" not in command("simulate", path, "--part", "DW01A")[1]


@pytest.mark.parametrize(("first", "second"), [(False, False), (True, False), (False, True)])
def test_a_replugged_capacitor_keeps_its_charge_or_the_report_says_how_it_could(
    command, tmp_path, first, second
):
    step = '[[step]]\nafter = 1\nplug = "capacitor"\ncapacitance = 1e-3\nresistance = 2\nfor = 1\n'
    path = tmp_path / "twice.toml"
    path.write_text("".join(step + "keeps_charge = true\n" * keeps for keeps in (first, second)))
    run = json.loads(command("simulate", path, "--json")[1])
    inrush_a = 0 if first or second else -3.75 / 2.1
    assert run["steps"][2]["current_a"] == pytest.approx(inrush_a, abs=0.005)
    assert ("keeps_charge" in "".join(run["warnings"])) == bool(inrush_a)


def test_a_fault_that_already_stood_is_not_said_to_have_cut_the_converter(command, tmp_path):
    path = tmp_path / "flat.toml"
    steps = [
        'at = 1\nplug = "converter"\npower = 0.1\noff_below = 3',
        'at = 2\nplug = "charger"\ncurrent = 0.01',
    ]
    path.write_text('part = "CM1006"\n[cell]\nvoltage = 2\n[[step]]\n' + "\n[[step]]\n".join(steps))
    run = json.loads(command("simulate", path, "--json")[1])
    assert run["events"][-1]["time_s"] == 2 and not any(event["discharge"] for event in run["events"])
    assert run["cut_first"] is None
