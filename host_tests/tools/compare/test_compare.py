import json
import random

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


def test_a_missing_minimum_delay_promises_nothing(compare):
    found = compare("0,4.4,0 0.001,3.7,0")
    assert list(found["parts"]) == parts.names()
    assert [name for name, it in found["parts"].items() if it["verdict"] != "never"] == ["DW01H"]
    assert "DW01H has no minimum overcharge delay" in found["warnings"][-1]


@pytest.mark.parametrize("sheet", all_parts(), ids=lambda sheet: sheet.name)
def test_never_and_always_hold_for_units_inside_the_limits(sheet):
    dice, verdicts = random.Random(1), set()

    def anywhere(field, stretch):
        low, high = (getattr(sheet.part, field) if it is None else it for it in sheet.limits[field])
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


def test_a_logs_options_are_not_ignored_on_a_scenario(command):
    status, _, error = command("compare", "short-circuit", "--resistance", "10m")
    assert status == 2
    assert "do not apply to a scenario" in error
