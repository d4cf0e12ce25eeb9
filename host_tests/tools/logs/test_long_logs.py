"""A log that is too long for memory reads and replays just as a short one does."""

import random
import tempfile
import tracemalloc

import numpy as np
import pytest

from cellguard_tools.logs import numbers, scan, series, source
from cellguard_tools.logs.margins import Held, follow


def shrink(monkeypatch, block_rows):
    monkeypatch.setattr(series, "BLOCK_ROWS", block_rows)
    monkeypatch.setattr(series, "ROWS_IN_MEMORY", 2 * block_rows)
    monkeypatch.setattr(source, "_CHUNK_CHARACTERS", 20_000)


def troubled(seed, rows=3000):
    dice = np.random.default_rng(seed)
    time_s = np.cumsum(dice.choice([0.001, 0.004, 0.05], rows))
    if seed % 2:
        time_s[1000:] -= 5
        time_s[[369, 370, 740]] = 0
    current_a = np.repeat(dice.choice([0, 1, 2.9, 3.2, -2, 25], rows // 5), 5) + dice.normal(0, 0.05, rows)
    cell_v = 3.4 + np.sin(np.arange(rows) / 200) - 0.02 * current_a
    lines = [
        f"{n},{t:.3f},{v:.4f},{i:.3f}"
        for n, (t, v, i) in enumerate(zip(time_s, cell_v, current_a, strict=True))
    ]
    for row in (37, 74, 2500):
        lines[row] = lines[row].rpartition(",")[0] + ","
    lines[2000] = "mean,1,3.7,0"
    return "\n".join(["n,time_s,cell_v,current_a", *lines[:: -1 if seed == 2 else 1], ""])


@pytest.mark.parametrize("seed", range(4))
def test_blocks_and_files_and_the_bulk_parser_change_nothing(read, monkeypatch, seed):
    with monkeypatch.context() as patch:
        patch.setattr(scan._Rows, "in_bulk", lambda self, lines: None)
        whole = read(troubled(seed), "--resistance", "50m")
    assert len(whole["events"]) > 20
    shrink(monkeypatch, 37)
    assert read(troubled(seed), "--resistance", "50m") == whole


@pytest.mark.parametrize("seed", range(20))
def test_the_level_that_is_held_for_a_delay(monkeypatch, seed):
    dice = np.random.default_rng(seed)
    monkeypatch.setattr(series, "BLOCK_ROWS", int(dice.choice([1, 3, 10])))
    gaps_us, delay_us = dice.integers(1, 4, 60), int(dice.choice([1, 7, 30]))
    levels = np.cumsum(dice.integers(-3, 4, 61)).astype(float)
    each_us = np.repeat(levels[:-1], gaps_us)
    held = Held(levels, 1, delay_us, threshold=0)
    follow(np.append(0, np.cumsum(gaps_us)), [held])
    assert held.level == np.lib.stride_tricks.sliding_window_view(each_us, delay_us).min(axis=1).max()
    assert held.longest_us == max(map(len, "".join("x" if it > 0 else " " for it in each_us).split(" ")))


def test_memory_does_not_grow_with_the_log(tmp_path, command, monkeypatch):
    shrink(monkeypatch, 2000)
    monkeypatch.setattr(series, "_SPREAD_ROWS", 20)
    peaks = []
    for rows in (10, 50_000, 200_000):
        (tmp_path / "log").write_text("t (ms),V,A\n" + "".join(f"{n},3.7,{n % 3}\n" for n in range(rows)))
        tracemalloc.start()
        assert command("replay", tmp_path / "log", "--part", "DW01H", "--resistance", "50m")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * 150_000 / 4  # a quarter of one column


def test_no_room_for_the_samples(attempt, monkeypatch, tmp_path):
    shrink(monkeypatch, 10)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    status, _, error = attempt(troubled(0))
    assert status == 2
    assert "TMPDIR" in error


def test_the_fixed_point_parser_gives_floats_own_values_or_declines():
    dice, read = random.Random(1), 0
    for _ in range(4000):
        mark = dice.choice(",;\t")
        fields = [f"{dice.uniform(-1, 1) * 10 ** dice.randrange(9):.{dice.randrange(9)}f}" for _ in range(4)]
        text = "{1}{0}{2}\n{3}{0}{4}\n".format(mark, *fields)
        at = dice.randrange(len(text) - 1)
        text = (
            text[:at] + dice.choice(["", "", *"-.,; e9\n"]) + text[at + dice.choice([0, 1, 12]) : -1] + "\n"
        )
        if (table := numbers.fixed_point_table(text, mark, 2)) is not None:
            assert table.tolist() == [[*map(float, line.split(mark))] for line in text.splitlines()], text
            read += 1
    assert read > 400
