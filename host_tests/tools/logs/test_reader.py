"""Doubtful logs: what is mended, what is said, and what is refused."""

import gzip

import pytest

from cellguard_tools.logs import source

PLAIN = "time_s,cell_v,vm_v\n"


@pytest.mark.parametrize(
    ("times", "duration_s", "warning"),
    [
        ("10 11 0 13 14", 4, "glitches"),
        ("10 11 0 0 14 15", 5, "glitches"),
        ("10 11 9999 13 14", 4, "glitches"),
        ("10 11 12 0", 2, "glitches"),
        ("1 2 3 4 5 6 7 8 1 2 3", 10, "stays back"),
        ("5000 5001 5002 1403 1404", 4, "stays back"),
        ("0 0 0 1 1 1 2", 2, "too coarse"),
        ("0 1 x 3", 3, "skipped: 1, from line 4: 'x,3.7,0'"),
        ("0 1 nan 3", 3, "skipped: 1"),
    ],
)
def test_a_troubled_clock(read, times, duration_s, warning):
    found = read(PLAIN + "".join(f"{time},3.7,0\n" for time in times.split()))
    assert found["duration_s"] == duration_s
    assert warning in "\n".join(found["warnings"])


@pytest.mark.parametrize(
    ("text", "flag", "value", "key", "expected"),
    [
        ("Time,CH1,CH2\ns,V,V\n0,0.1,3.7\n1,0.1,3.8\n", "--cell-column", "ch2", "cell_max_v", 3.8),
        ("time,Cell 1 (V),Cell 2 (V)\n0,3.6,3.7\n1,3.6,3.8\n", "--cell-column", "3", "cell_max_v", 3.8),
        ("n,voltage\n0,3.7\n1,3.8\n", "--interval", "250 ms", "duration_s", 0.25),
        ("a,voltage\n0,3.7\n2,3.8\n", "--time-column", "a", "duration_s", 2),
        ("Timestamp(ms),Current(uA)\n0,5\n1,9\n", "--cell-voltage", "3.7", "cell_max_v", 3.7),
        (
            "date,voltage\n01/02/2024 10:00,3.7\n03/02/2024 10:00,3.8\n",
            "--date-order",
            "dmy",
            "duration_s",
            172800,
        ),
        ("time_ms;cell_v\n1,000;3.700\n2,000;3.800\n", "--decimal", "point", "duration_s", 1),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(attempt, read, text, flag, value, key, expected):
    status, output, error = attempt(text)
    assert (status, output) == (2, "")
    assert flag in error
    assert read(text, flag, value)[key] == expected


@pytest.mark.parametrize(
    ("text", "flag", "value", "key", "guessed", "expected"),
    [
        ("time,voltage\n0,3.7\n2,3.8\n", "--time-unit", "h", "duration_s", 2, 7200),
        ("time,voltage\n0:00,3.7\n0:02,3.8\n", "--time-unit", "h", "duration_s", 2, 120),
        ("time_s,Volts\n0,3700\n2,3800\n", "--cell-unit", "V", "cell_max_v", 3.8, 3800),
        ("time_s,cell_v,current\n0,3.7,5\n2,3.7,5\n", "--current-unit", "mA", "current_max_a", -5, -0.005),
        ("time_s,cell_v,current_a\n0,4.1,2\n9,3.9,2\n", "--positive", "charge", "current_max_a", -2, 2),
    ],
)
def test_a_guess_is_never_silent(read, text, flag, value, key, guessed, expected):
    found = read(text)
    assert found[key] == guessed
    assert flag in "\n".join(found["warnings"])
    found = read(text, flag, value)
    assert found[key] == expected
    assert not any(flag in it and " was " in it for it in found["warnings"])


def test_pulses_show_the_sign(read):
    rows = "".join(f"{n},{3.7 - n % 2 * 0.02:.2f},{n % 2 * 3}\n" for n in range(6))
    found = read("time_s,cell_v,current_a\n" + rows)
    assert (found["current_min_a"], found["reading"]["sign"]) == (
        -3,
        "positive is discharging, as the voltage shows",
    )


def test_a_number_torn_in_two_is_no_reading(read):
    rows = "time_s,cell_v\n" + "".join(f"{n},3.712\n" for n in range(30))
    assert read(rows + "30,3.")["cell_min_v"] == 3.712
    assert read(rows + "30,3.700")["cell_min_v"] == 3.7


def test_a_missing_value_keeps_the_one_before(read):
    found = read(PLAIN + "0,3.7,0.2\n0.01,3.7,\n0.02,3.7,9.9e37\n")
    assert [event["time_s"] for event in found["events"]] == [0.013]
    assert "no number in some rows (2)" in found["warnings"][0]


def test_line_numbers_run_on_across_chunks(read, monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_CHARACTERS", 100)
    found = read(PLAIN + "".join(f"{n},3.7,0\n" if n != 70 else "paused\n" for n in range(100)))
    assert found["samples"] == 99
    assert "line 72: 'paused'" in found["warnings"][0]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "empty"),
        (PLAIN, "no rows of numbers"),
        (bytes(range(256)) * 9, "not a text file"),
        (b"PK\x03\x04 broken", "no readable .xlsx"),
        (gzip.compress((PLAIN + "0,3.7,0\n").encode())[:-9], "damaged"),
        (PLAIN + "0,3.7,0\n" + "9" * 2_000_000, "longer than the limit"),
        (PLAIN + "0,5,3,7,0\n1,5,3,8,0\n", "also decimal marks"),
        (PLAIN + "0,3.7,0\n1e20,3.7,0\n", "over a century"),
        (PLAIN + "".join(f"{n * 7 % 13},3.7,0\n" for n in range(60)), "sort the rows"),
        (PLAIN + "0,3.7,0\n1,3.7,0\ntime_s,vm_v,cell_v\n2,0,3.7\n", "line 4 starts a table"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_bad_file_gets_one_clear_line(attempt, content, problem):
    status, output, error = attempt(content)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert problem in error


@pytest.mark.parametrize(
    ("limit", "problem"), [("MOST_ROWS", "limit of 50 rows"), ("LARGEST_FILE_BYTES", "larger than")]
)
def test_the_limits(attempt, monkeypatch, limit, problem):
    monkeypatch.setattr(source, limit, 50)
    assert problem in attempt(PLAIN + "0,3.7,0\n" * 60)[2]


@pytest.mark.parametrize(
    ("flag", "value", "problem"),
    [
        ("--cell-column", "cel_v", "did you mean cell_v"),
        ("--time-unit", "V", "expected a unit"),
        ("--encoding", "zip", "no text encoding"),
        ("--resistance", "0", "above zero"),
        ("--plot", "out.pdf", ".png or .svg"),
    ],
)
def test_a_bad_flag(attempt, flag, value, problem):
    status, _, error = attempt(PLAIN + "0,3.7,0\n", flag, value)
    assert status == 2
    assert problem in error


def test_a_files_text_cannot_drive_the_terminal(tmp_path, command):
    (tmp_path / "log").write_text("time_s,voltage \x1b[2J\n0,3.7\n\x1b[2J\n1,3.7\n")
    status, output, _ = command("replay", tmp_path / "log", "--part", "DW01H")
    assert status == 0
    assert "\x1b" not in output
