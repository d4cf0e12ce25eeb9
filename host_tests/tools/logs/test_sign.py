"""A load is never taken for a charger without proof, and a guess is never hidden."""

import numpy as np
import pytest

from cellguard_tools.logs.options import Options
from cellguard_tools.logs.reader import read_log

HEADER = "time_s,cell_v,current_a"


def rows(cell_v, current_a, header=HEADER, tail=""):
    pairs = enumerate(zip(*np.broadcast_arrays(cell_v, current_a), strict=True))
    return header + "\n" + "".join(f"{n / 100},{v:.3f},{i:.3f}{tail}\n" for n, (v, i) in pairs)


@pytest.mark.parametrize("seed", range(30))
def test_ripple_is_no_proof_of_charging(read, seed):
    dice = np.random.default_rng(seed)
    count = dice.choice([8, 40, 3000])
    current_a = np.repeat(dice.uniform(4, 13, count), dice.choice([1, 5]))
    ripple_v = dice.choice([-0.005, 0, 0.005], len(current_a)) * (1 if count < 100 else 8)
    assert read(rows(3.8 + ripple_v, current_a))["current_max_a"] < 0


def test_recovery_under_a_light_load_is_no_charge(read):
    current_a = [*np.geomspace(10, 2, 12), *[2] * 50]
    cell_v = [*np.linspace(3.9, 3.5, 12), *np.linspace(3.5, 3.7, 50)]
    assert read(rows(cell_v, current_a))["current_max_a"] == -2


ROW = np.arange(400)
ON = (ROW > 50) & (ROW < 300)
LOOKS_LIKE_A_CHARGE = {
    "a supply switched on and off": (3.7 * ON, 4 * ON),
    "a resistor on a stepped supply": (3.0 + 1.2 * ON, 3.0 + 1.2 * ON),
    "inrush": (np.minimum(3.7, 2 + ROW / 10), np.where(ROW < 18, 4, 1)),
    "a throttle eased back": (3.6 + ROW / 2000, 8 - ROW / 100),
    "a cell that warms up": (3.6 + ROW / 5000, 4),
    "recovery from before the log": (np.minimum(3.8, 3.3 + ROW / 200), np.where(ROW < 2, 9, 2)),
    "a voltage that is read a row late": (4 - 0.2 * (ROW % 10 == 1), 0.2 + 5 * (ROW % 10 == 0)),
    "a drop in the ground lead": (3.7 + 0.008 * (ROW % 40 < 20), 0.2 + 5 * (ROW % 40 < 20)),
    "one steady moment in a rough flight": ([3.8, 3.74, 3.86, 3.7, 3.85, 3.9], [2, 1, 1.02, 6, 2.2, 1.5]),
}


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("name", LOOKS_LIKE_A_CHARGE)
def test_a_load_whose_voltage_misleads(read, name, way):
    cell_v, current_a = LOOKS_LIKE_A_CHARGE[name]
    found = read(rows(cell_v, way * np.array(current_a)))
    assert found["current_min_a"] == pytest.approx(-np.max(current_a))


def test_cycler_logs_show_their_sign_by_the_voltage_alone(shared, read):
    for name in ("arbin_lfp_fastcharge.csv", "bitrode_leaf_hppc.csv", "more/novonix_hours.csv"):
        log = read_log(shared / "logs" / name, Options())
        found = read(rows(log.cell_mv / 1e3, -log.current_a))
        assert found["reading"]["sign"] == "positive is discharging, as the voltage shows", name


def test_many_small_dips_confirm_a_load(read):
    assert read(rows(3.7 - ROW % 2 * 0.003, ROW % 2), "--resistance", "50m")["doubts"] == []


@pytest.mark.parametrize(
    "text",
    [
        rows(np.linspace(3.6, 4.1, 50), 1),
        rows([3.7, 3.75, 3.75, 3.7], [0, 1, 1, 0]),
        rows([*np.linspace(3.6, 4.2, 30), *[4.2] * 60], [*[1] * 30, *np.geomspace(1, 0.05, 60)]),
        rows([3.7, 3.7], 1, "time_s,cell_v,Charge current (A)"),
        rows([3.7, 3.7], 1, HEADER + ",State", ",Charging"),
        rows([3.7, 3.7], -1, HEADER + ",State", ",Charging"),
        rows([3.7, 3.7], 1, HEADER + ",Cycle Index,Step Index", ",1,1"),
    ],
    ids=["climb", "jumps", "then a taper", "title", "state", "negative state", "cycler"],
)
def test_a_charge_that_the_log_shows(read, text):
    found = read(text, "--resistance", "50m")
    assert (found["current_max_a"], found["doubts"]) == (1, [])


@pytest.mark.parametrize(
    ("current_a", "tail"),
    [
        ([0.1, 4, 4], ""),
        ([-0.1, -4, -4], ""),
        ([-0.002, 4, 4], ""),
        ([-1, 4, 4], ""),
        ([0, 4, 4], ",Not charging"),
    ],
)
def test_with_no_proof_it_is_a_load_and_the_other_verdict_is_told(read, current_a, tail):
    found = read(rows(3.7, [*current_a, 0], HEADER + ",Status" * bool(tail), tail), "--resistance", "50m")
    assert found["events"][0]["time_s"] == 0.023
    flag = "--positive discharge" if current_a[1] < 0 else "--positive charge"
    assert f"with {flag}, it does not trip" in " ".join(found["warnings"])


def test_a_guess_that_changes_nothing_is_only_named(read):
    warnings = " ".join(read(rows(3.7, [0.1, 0.2]), "--resistance", "50m")["warnings"])
    assert ("--positive" in warnings, "verdict" in warnings) == (True, False)


@pytest.mark.parametrize(
    ("text", "flags", "verdict"),
    [
        (rows(3.7, [1, 2]), "--resistance 50m --positive discharge", "It never trips."),
        (rows(3.7, [1, 2]), "--resistance 50m", "but the way that the current flows is a guess"),
        (rows(3.7, [1, 2]), "--positive discharge", "but the current was not judged"),
        ("time_s,cell_v\n0,3.7\n1,3.7\n", "", "but the current was not judged"),
        (
            rows(3.7, [1, 2]).replace("_a", ""),
            "--resistance 50m --positive charge",
            "unit of the current is a guess",
        ),
        (
            rows(3.7, [1, 2]) + "0.5,x,9\n1,3.7,1\n",
            "--resistance 50m --positive charge",
            "rows were left out",
        ),
        (
            rows(3.7, [1, 2]) + "0.5,3.7,OL\n1,3.7,1\n",
            "--resistance 50m --positive charge",
            "rows have no current",
        ),
    ],
)
def test_never_is_said_only_of_a_log_that_leaves_no_doubt(tmp_path, command, text, flags, verdict):
    (tmp_path / "log").write_text(text)
    arguments = tmp_path / "log", "--part", "DW01H", *flags.split()
    replayed, compared = command("replay", *arguments)[1], command("compare", *arguments)[1]
    assert verdict in replayed
    assert ("never trips" in replayed) == ("never trips" in compared) == ("never" in verdict)
