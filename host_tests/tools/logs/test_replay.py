import json

import numpy as np
import pytest

from cellguard import parts
from cellguard.protector import Protector
from cellguard_tools.logs import command as replay_command
from cellguard_tools.logs import replay as engine
from cellguard_tools.logs import series
from cellguard_tools.logs.reader import Log

CURRENT = "time_s,cell_v,current_a"


@pytest.fixture
def replay(tmp_path, command):
    def run(rows, *flags, header="time_s,cell_v,vm_v", part="DW01H"):
        (tmp_path / "log.csv").write_text("\n".join([header, *rows.split()]))
        status, output, error = command("replay", tmp_path / "log.csv", "--part", part, "--json", *flags)
        assert status == 0, error
        return json.loads(output)

    return run


def story(found):
    return [(it["time_s"], "+".join(it["faults"]) + " asleep" * it["asleep"]) for it in found["events"]]


def test_the_contract(replay):
    found = replay("0,3.6,0 1,4.4,0 2,4.4,0", part="dw01h")
    event = {"time_s": 1.1, "faults": ["overcharge"], "asleep": False, "charge": False, "discharge": True}
    expected = {"part": "DW01H", "samples": 3, "duration_s": 2.0, "cell_min_v": 3.6, "cell_max_v": 4.4}
    assert found == found | expected | {"events": [event]}
    assert "longer than the delay for overcharge" in found["warnings"][0]
    assert "after the first trip" in found["warnings"][1]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("0,4.3,0.15 9,4.3,0.15", []),
        ("0,4.3004,0 9,4.3,0", [(0.1, "overcharge")]),
        ("0,4.4,0 0.099999,4.0,0 1,4.0,0", []),
        ("0,4.4,0 0.1,4.0,0", [(0.1, "overcharge"), (0.1, "")]),
        ("0,3.7,0 1,4.4,0 1.05,4.4,0", []),
        ("0,4.4,0", []),
        ("-5,3.7,0 -4,3.7,1.2 -3,3.7,0", [(1.000005, "short_circuit"), (2, "")]),
        ("0,3.7,0 1073.7,4.4,0 99999,4.4,0", [(1073.8, "overcharge")]),
        ("1700000000.5,4.4,0 1700000001.5,4.4,0", [(0.1, "overcharge")]),
        ("0,2.3,0.2 1,2.3,0.2", [(0.013, "discharge_overcurrent"), (0.08, "overdischarge")]),
    ],
)
def test_timing(replay, rows, expected):
    assert story(replay(rows)) == expected


def test_a_dense_quiet_log_has_no_warnings(replay):
    assert replay(" ".join(f"{n}e-6,3.7,0" for n in range(20)))["warnings"] == []


@pytest.mark.parametrize(
    ("part", "rows", "expected"),
    [
        ("DW01H", "0,3.7,-3 1,3.7,-3", []),
        ("DW01H", "0,3.7,-4 1,3.7,-0.1 2,3.7,0", [(0.013, "discharge_overcurrent"), (2, "")]),
        ("CM1006", "0,3.7,4 1,3.7,0.1 2,3.7,0", [(0.008, "charge_overcurrent"), (2, "")]),
        ("CM1006", "0,4.3,1 2,4.0,0.1 3,4.0,0", [(1, "overcharge"), (3, "")]),
        ("DW01H", "0,4.4,1 1,4.2,0 2,4.2,-0.1 3,4.2,-0.1", [(0.1, "overcharge"), (2, "")]),
        ("DW01H", "0,2.3,-1 1,3.1,0", [(0.08, "overdischarge"), (1, "")]),
        (
            "CM1006",
            "0,2.3,-1 1,3.1,0 2,2.6,0.1",
            [(0.128, "overdischarge"), (0.128, "overdischarge asleep"), (2, "")],
        ),
        ("DW01H", "0,0.1,0.1 1,0.2,0.1", [(0.08, "overdischarge")]),
    ],
)
def test_vm_follows_what_is_attached(replay, part, rows, expected):
    assert (
        story(replay(rows, "--resistance", "50m", "--positive", "charge", header=CURRENT, part=part))
        == expected
    )


def test_without_a_resistance_the_current_is_not_judged(replay):
    found = replay("0,3.7,-30 1,3.7,-30", header=CURRENT)
    assert (found["events"], list(found["margins"])) == ([], ["overcharge", "overdischarge"])
    assert "no --resistance" in found["warnings"][0]
    assert found["least_tripping_resistance_ohm"] == 0.005


def test_a_monitors_log_is_judged_by_its_sense_column(replay):
    header = "time_s,cell_v,vm_v,sense_v,current_a,charge,discharge,faults"
    rows = (
        "0,3.7,0.4,0.1,-2,1,1, 1,3.7,0.4,0.2,-4,1,1, 2,3.7,3.7,0,0,1,0,discharge_overcurrent 3,3.7,0,0,0,1,1,"
    )
    assert story(replay(rows, header=header)) == [(1.013, "discharge_overcurrent"), (3, "")]
    assert story(replay("0,3.7,0.4,,,1,1, 1,3.7,0.4,,,1,1,", header=header)) == [
        (0.013, "discharge_overcurrent")
    ]


def test_margins(replay):
    found = replay("0,4.0,0 1,4.25,0 1.06,4.35,0 1.11,4.28,0 1.13,4.0,0 2,4.0,0.2 3,4.0,4.0 4,4.0,0")[
        "margins"
    ]
    assert found["overcharge"] == {
        "threshold_v": 4.3, "delay_s": 0.1, "peak_v": 4.35, "held_v": 4.25, "margin_v": 0.05,
        "longest_s": 0.05, "trips": 0,
    }  # fmt: skip
    assert (found["discharge_overcurrent"]["margin_v"], found["discharge_overcurrent"]["trips"]) == (-0.05, 1)
    assert found["short_circuit"]["peak_v"] == 0.2  # not the 4 V across the open gate


def every_row(log, part):
    """The plain way, with no row passed over."""
    ic, rows = Protector(part, running=True), list(zip(log.cell_mv, log.vm_mv, log.sense_mv, strict=True))
    times_us = log.time_us.tolist()
    for now_us, next_us, row in zip(times_us, [*times_us[1:], times_us[-1]], rows, strict=True):
        while now_us <= next_us:
            if ic.step(now_us, *row):
                yield now_us, ic.state, *row
                if any(it.delay_us and not it.sets and it.holds(*row) for it in ic.watching()):
                    continue  # a release's delay runs from the trip
            now_us += ic.remaining_us(now_us) or next_us + 1


@pytest.mark.parametrize("name", parts.names())
def test_passing_over_rows_changes_nothing(name, monkeypatch):
    monkeypatch.setattr(series, "BLOCK_ROWS", 997)
    part, random, rows = parts.find(name), np.random.default_rng(1), 6_000

    def wander(levels_mv):
        """Each signal mostly stays, so that one comparison changes at a time."""
        values = random.choice(levels_mv, rows) + random.choice([-0.5, 0, 0.5], rows)
        return values[np.maximum.accumulate(np.where(random.random(rows) < 0.3, np.arange(rows), 0))]

    cell_mv = wander(
        [100, 1500, 1600, *(getattr(part, it) for it in parts.THRESHOLDS if getattr(part, it) > 600)]
    )
    currents_mv = [0, 0, 0, part.charge_overcurrent_mv, part.discharge_overcurrent_mv, part.short_circuit_mv]
    choices = [wander(currents_mv), cell_mv / 2, cell_mv - 100, cell_mv - part.zero_volt_mv]
    vm_mv = np.choose(wander([0.5, 0.5, 1.5, 2.5, 3.5]).clip(0, 3).astype(int), choices) + wander([0])
    time_us = np.cumsum(random.choice([0, 5, 250, 8_000, 100_000, 1_000_000], rows))
    log = Log(time_us, cell_mv, vm_mv, wander(currents_mv))
    expected = list(every_row(log, part))
    assert len(expected) > 300
    assert [
        (it.time_us, it.state, it.cell_mv, it.vm_mv, it.sense_mv) for it in engine.replay(log, part)
    ] == expected


def test_chatter_is_summarised_and_bounded(tmp_path, command, monkeypatch):
    path = tmp_path / "log.csv"
    path.write_text("time_s,cell_v,vm_v\n" + "".join(f"{n},{2.3 + n % 2},0\n" for n in range(2000)))
    output = command("replay", path, "--part", "DW01H")[1]
    assert "cycling" in output
    assert len(output.splitlines()) < 40
    monkeypatch.setattr(replay_command, "MOST_EVENTS", 100)
    status, output, error = command("replay", path, "--part", "DW01H", "--json")
    assert (status, output) == (2, "")
    assert "limit of 100 events" in error


def test_a_replay_is_plotted(tmp_path, command):
    log, plot = tmp_path / "log.csv", tmp_path / "log.svg"
    log.write_text("time_s,cell_v,vm_v\n0,3.7,0\n1,3.7,0.2\n2,3.7,0\n")
    assert command("replay", log, "--part", "DW01H", "--plot", plot)[0] == 0
    assert "discharge overcurrent" in plot.read_text("utf-8")
