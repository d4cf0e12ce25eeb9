import json
import random
import re
from pathlib import Path

import numpy as np
import pytest

from cellguard import parts
from cellguard_tools.compare.corners import first_trip, judge
from cellguard_tools.logs.reader import Log
from cellguard_tools.logs.replay import replay
from cellguard_tools.parts import all_parts


@pytest.fixture
def compare(tmp_path, command):
    def run(rows, *flags):
        (tmp_path / "log.csv").write_text("\n".join(["time_s,cell_v,vm_v", *rows.split()]))
        return json.loads(command("compare", tmp_path / "log.csv", "--json", *flags)[1])

    return run


@pytest.mark.parametrize(
    ("part", "rows", "verdict", "faults"),
    [
        ("DW01H", "0,4.25,0 9,4.25,0", "never", []),
        ("DW01H", "0,4.251,0 9,4.25,0", "may", ["overcharge"]),
        ("DW01H", "0,4.35,0 9,4.35,0", "may", ["overcharge"]),
        ("DW01H", "0,4.351,0 9,4.35,0", "always", ["overcharge"]),
        ("DW01H", "0,2.45,0 9,2.45,0", "may", ["overdischarge"]),
        ("DW01H", "0,2.29,0 9,2.29,0", "always", ["overdischarge"]),
        ("DW01H", "0,3.7,0.2 0.0049,3.7,0", "never", []),
        ("DW01H", "0,3.7,0.2 0.019,3.7,0", "may", ["discharge_overcurrent"]),
        ("DW01H", "0,3.7,0.2 0.020,3.7,0", "always", ["discharge_overcurrent"]),
        ("DW01H", "0,3.7,-0.9 9,3.7,0", "never", []),
        ("CM1006-HC", "0,3.7,-0.13 9,3.7,0", "may", ["charge_overcurrent"]),
        ("CM1006-HC", "0,3.7,-0.19 9,3.7,0", "always", ["charge_overcurrent"]),
        # A unit whose overdischarge threshold is above this cell does not limit its charging current.
        ("DP8261-SCB", "0,3.02,-0.06 0.007,3.02,0", "may", ["charge_overcurrent"]),
        ("DP8261-SCB", "0,3.02,-0.2 0.03,3.02,0", "may", ["charge_overcurrent"]),
    ],
)
def test_verdicts_follow_the_sheets_limits(compare, part, rows, verdict, faults):
    found = compare(rows, "--part", part)["parts"]
    assert [(name, it["verdict"], it["faults"]) for name, it in found.items()] == [(part, verdict, faults)]


def test_a_missing_minimum_delay_is_a_third_of_the_typical(compare):
    assert compare("0,4.4,0 0.033,3.7,0", "--part", "DW01H")["parts"]["DW01H"]["verdict"] == "never"
    found = compare("0,4.4,0 0.034,3.7,0", "--part", "DW01H")
    assert found["parts"]["DW01H"]["verdict"] == "may"
    assert "DW01H has no minimum overcharge delay" in found["warnings"][-1]
    assert "1/3 of the typical" in found["warnings"][-1]


@pytest.fixture
def on_scenario(tmp_path, command):
    def run(text, *names):
        (tmp_path / "case.toml").write_text(text)
        return json.loads(command("compare", tmp_path / "case.toml", "--json", *only(*names))[1])

    return run


def only(*names):
    return [word for name in names for word in ("--part", name)]


def load(current, time, cell='chemistry = "fixed", voltage = "4.1 V", resistance = "20 mohm"'):
    return f'cell = {{{cell}}}\n[[step]]\nat = 1\nplug = "load"\ncurrent = "{current}"\nfor = "{time}"\n'


def test_a_small_capacitor_does_not_look_like_an_empty_cell(on_scenario):
    cell = 'cell = {voltage = "3.4 V", resistance = "100 mohm"}\n'
    found = on_scenario(cell + '[[step]]\nat = 1\nplug = "capacitor"\ncapacitance = "10 uF"\n', "DW01H")
    assert found["parts"]["DW01H"]["verdict"] == "never"


def test_a_dw01a_may_trip_at_the_low_end_of_its_own_short_threshold(on_scenario):
    found = on_scenario(load("21 A", "2 ms"), "DW01A")["parts"]["DW01A"]
    assert (found["verdict"], found["faults"]) == ("may", ["short_circuit"])


def test_those_that_pass_come_first_with_their_margins(compare):
    names = "DV6240-AABD", "DP8231-SAC", "DV6240-ABJD", "DP8261-SCB", "DW01H", "CM1006-HC"
    found = compare("0,3.7,0.09 1,3.6,0 2,3.6,0", *only(*names))
    # The lowest overcurrent thresholds are 135, 125 and 120 mV; the DP8261's highest is 95 mV.
    order = ["CM1006-HC", "DV6240-ABJD", "DW01H", "DP8261-SCB", "DV6240-AABD", "DP8231-SAC"]
    assert (found["ranking"], found["best"], tuple(found["parts"])) == (order, "CM1006-HC", names)
    assert found["parts"]["DW01H"]["margins_v"] == {
        "overcharge": 0.55, "overdischarge": 1.1, "discharge_overcurrent": 0.03, "short_circuit": 0.71,
    }  # fmt: skip
    assert found["parts"]["DP8261-SCB"]["margins_v"] == {}
    sodium = found["parts"]["DP8231-SAC"]
    assert (sodium["verdict"], sodium["suits_cell"]) == ("never", False)
    assert compare("0,3.7,0.09 1,3.6,0", *only(*names), "--chemistry", "sodium-ion")["best"] == "DP8231-SAC"


def test_a_scenarios_margins(on_scenario):
    found = on_scenario(load("2 A", "1 s"), "CM1006-HC")["parts"]["CM1006-HC"]["margins_v"]
    assert found["discharge_overcurrent"] == pytest.approx(0.135 - 2 * 0.05)
    assert found["overdischarge"] == pytest.approx(4.1 - 2 * 0.02 - 2.6)
    brief = on_scenario(load("2 A", "3 ms"), "CM1006-HC")["parts"]["CM1006-HC"]["margins_v"]
    assert (brief["discharge_overcurrent"], brief["short_circuit"]) == pytest.approx((0.135, 0.7))


def test_a_burst_that_only_just_ends_in_time_leaves_little_margin(tmp_path, command, compare):
    found = compare("0,3.7,0 1,3.7,0.2 1.0036,3.7,0 2,3.7,0", *only("CM1006-HC", "DW01H"))
    left_s = {name: found["parts"][name]["margins_s"]["discharge_overcurrent"] for name in found["ranking"]}
    assert list(left_s.items()) == [("DW01H", 0.0014), ("CM1006-HC", 0.0004)]  # of 5 ms and of 4 ms
    assert "10 % of overcurrent delay left" in command("compare", tmp_path / "log.csv")[1]


def test_a_scenarios_cell_sets_the_chemistry(on_scenario):
    found = on_scenario(load("1 A", "1 s", 'chemistry = "lfp", voltage = "3.3 V"'), "DW01H", "BQ29706")
    assert (found["best"], found["parts"]["DW01H"]["suits_cell"]) == ("BQ29706", False)


def test_a_part_that_passes_by_letting_the_cell_be_overcharged_comes_with_a_warning(on_scenario):
    charge = '[[step]]\nplug = "charger"\ncurrent = "500 mA"\nvoltage = "4.4 V"\n'
    found = on_scenario('duration = "6 h"\n' + charge, "DV6240-AABD")
    assert found["best"] == "DV6240-AABD"
    assert "stops a charge only above 4.475 V" in found["warnings"][-1]


def test_a_part_with_its_own_fet_needs_no_resistance(tmp_path, command):
    path = tmp_path / "log.csv"
    path.write_text("time_s,cell_v,Load current (A)\n0,3.7,5\n1,3.7,5\n")
    found = json.loads(command("compare", path, "--json", *only("DW01H", "XB5358D0", "XB8089D0"))[1])
    assert [(it, found["parts"][it]["verdict"], found["parts"][it]["doubts"]) for it in found["ranking"]] == [
        ("XB8089D0", "never", []),  # from 7 A
        ("DW01H", "never", ["the current was not judged"]),
        ("XB5358D0", "always", []),  # at 4.1 A or less
    ]
    for flags in ([], ["--resistance", "1m"]):
        found = json.loads(command("replay", path, "--json", "--part", "XB5358D0", *flags)[1])
        assert found["events"][0]["time_s"] == 0.01


def test_no_part_is_recommended_on_voltage_alone(tmp_path, command):
    (tmp_path / "log.csv").write_text("time_s,cell_v\n0,3.7\n1,3.7\n")
    output = command("compare", tmp_path / "log.csv")[1]
    assert ("never trips" in output, "Choose" in output) == (False, False)


def test_a_guessed_sign_names_the_verdicts_that_hang_on_it(tmp_path, command):
    (tmp_path / "log.csv").write_text("time_s,cell_v,current_a\n0,3.7,4\n1,3.7,4\n")
    output = command("compare", tmp_path / "log.csv", "--resistance", "50m", *only("DW01H", "CM1006"))[1]
    assert "with --positive charge, the verdict would change for DW01H." in output


def test_an_own_part_does_not_hide_a_built_in_one_of_its_name(tmp_path, compare):
    (tmp_path / "DW01A.toml").write_text('version = 1\nbase = "DW01H"\n')
    found = compare("0,3.7,0 1,3.7,0", *only("all", tmp_path / "DW01A.toml"))["parts"]
    assert set(found) == {*parts.names(), "DW01A (built in)"}


@pytest.mark.parametrize("sheet", all_parts(), ids=lambda sheet: sheet.name)
def test_never_and_always_hold_for_units_inside_the_limits(sheet):
    dice, verdicts = random.Random(1), set()

    def anywhere(field, stretch):
        low, high = sheet.bounds(field)
        return round(low + (high - low) * dice.uniform(-stretch, 1 + stretch))

    for _ in range(24):
        fault = dice.choice([field[:-3] for field in parts.DELAYS if field in sheet.limits])
        level_mv, on_cell = anywhere(f"{fault}_mv", 1), fault.startswith("over")
        cell_mv, vm_mv = np.full(2, level_mv if on_cell else 3500.0), np.full(2, 0.0 if on_cell else level_mv)
        log = Log(
            np.array([0, max(1, anywhere(f"{fault}_us", 0) * dice.choice([1, 9]))]), cell_mv, vm_mv, vm_mv
        )
        verdict = judge(sheet, lambda unit, log=log: first_trip(replay(log, unit))).verdict
        verdicts.add(verdict)
        for _ in range(0 if verdict == "may" else 6):
            unit = sheet.part.replace(**{field: anywhere(field, 0) for field in sheet.limits})
            assert bool(first_trip(replay(log, unit))) == (verdict == "always")
    assert verdicts == {"never", "may", "always"}


def test_a_scenario_and_an_own_part(tmp_path, command):
    scenario, own = tmp_path / "load.toml", tmp_path / "wide.toml"
    scenario.write_text(
        'path.resistance = "50 mohm"\n[[step]]\nat = 1\nplug = "load"\ncurrent = "2.8 A"\nfor = 1\n'
    )
    own.write_text('base = "DV6240-ABJD"\nthresholds.discharge_overcurrent = "150 mV"\n')
    found = json.loads(command("compare", scenario, "--part", "all", "--part", own, "--json")[1])["parts"]
    verdicts = [found[name]["verdict"] for name in ("DV6240-ABJD", "CM1006-HC", "DP8231-SAC", "wide")]
    assert verdicts == ["always", "may", "never", "never"]  # at 140 mV
    times_s = [trip["time_s"] for trip in found["DV6240-ABJD"]["corners"].values()]
    assert times_s == [1.0112, 1.016, 1.0208]


def test_a_shipped_scenario_by_name(command):
    status, output, _ = command("compare", "short-circuit", "--part", "cm1006")
    assert status == 0
    assert "CM1006-HC  always trips  short circuit" in output


def test_the_manuals_session(command):
    page = (Path(__file__).parents[3] / "docs/compare.md").read_text("utf-8")
    line, _, shown = re.search(r"```console\n(.*?)```", page, re.DOTALL)[1].partition("\n")
    output = " ".join(command(*line.split()[2:])[1].split())
    for piece in shown.split("...\n"):
        assert " ".join(piece.split()) in output


def test_a_logs_options_are_not_ignored_on_a_scenario(command):
    status, _, error = command("compare", "short-circuit", "--resistance", "10m")
    assert status == 2
    assert "do not apply to a scenario" in error
