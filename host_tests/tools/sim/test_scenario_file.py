import pytest

from cellguard_tools.errors import UserError
from cellguard_tools.sim.devices import Charger, Load
from cellguard_tools.sim.scenario import Step
from cellguard_tools.sim.scenario_file import load_scenario, read_scenario, shipped_names, to_toml
from cellguard_tools.userfiles import parse_toml

LOAD = '[[step]]\nplug = "load"\ncurrent = "1 A"\n'


def read(text):
    return read_scenario(parse_toml(text, "my.toml"))


def test_steps_follow_each_other_unless_they_give_a_time():
    scenario = read(
        f'{LOAD}at = "1s"\nfor = "250us"\n'
        '[[step]]\nafter = "2 ms"\nplug = "Charger"\ncurrent = "500 mA"\n'
        '[[step]]\ncell = "3,9 V"\n'
        '[[step]]\nat = "1 min"\nunplug = "charger"\n'
    )
    assert scenario.steps == (
        Step(1_000_000, "load", Load(1), for_us=250),
        Step(1_002_250, "charger", Charger(0.5, 4.2)),
        Step(1_002_250, cell_v=3.9),
        Step(60_000_000, "charger"),
    )
    assert scenario.duration_us == 63_000_000


def test_a_charge_in_percent_is_a_voltage_on_the_curve():
    assert read('duration = 1\n[cell]\nchemistry = "LFP"\ncharge = "100 %"').cell.voltage_v == 3.6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing to simulate"),
        ("version = 2", "newer than this cellguard"),
        ("duraton = 1", "did you mean duration?"),
        ('duration = "2 V"', "duration: expected a time"),
        ('duration = "400 days"', "duration: expected at most"),
        (f'duration = "1 s"\n{LOAD}at = "2 s"', "duration: expected at least 2 s"),
        (f'{LOAD}[[step]]\nplug = "moter"', "step 2, plug: unknown value 'moter': did you mean motor?"),
        ('[[step]]\nplug = "load"', "step 1: current is missing"),
        ('[[step]]\nplug = "load"\ncurrent = "-1 A"', "step 1, current: expected at least 0 A"),
        ('[[step]]\nplug = "load"\nresistance = "5 ohm"', 'step 1: a load has no resistance: a "resistor"'),
        ('[[step]]\nat = "1 s"', "step 1: expected plug, unplug, cell or note"),
        ('[[step]]\ncurrent = "1 A"', "step 1: expected plug, unplug, cell or note"),
        ('[[step]]\npulg = "load"', "did you mean plug?"),
        (f'{LOAD}unplug = "load"', "expected one action in a step"),
        (f"{LOAD}at = 1\nafter = 1", "expected at or after, not both"),
        (f"{LOAD}at = 2\n{LOAD}at = 1", "step 2, at: expected 2 s or later"),
        (f"{LOAD}for = 5\n{LOAD}at = 1", "step 2: load is still plugged in"),
        (f'{LOAD}[[step]]\nunplug = "lamp"', "step 2, unplug: expected something that is plugged in (load)"),
        (f'{LOAD}after = "300 days"\n' * 2, "step 2: later than the limit"),
        (f'{LOAD}note = "\\u001b[2J"', "no control characters"),
        ("".join(f'{LOAD}name = "{n}"\n' for n in range(33)), "step 33: more than the limit of 32"),
        ('[[step]]\nplug = "pulse"\ncurrent = 1\nwidth = 2\nperiod = 1', "a width shorter than the period"),
        (
            '[[step]]\nplug = "pulse"\ncurrent = 1\nwidth = 1e-5\nperiod = 1e-4\nfor = "300 h"',
            "10,800,000,000 pulses",
        ),
        ('[[step]]\nplug = "motor"\nstall = 1\nrunning = 2\nspin_up = 1', "running current below the stall"),
        ('[[step]]\nplug = "converter"\npower = "3 A"', "power: expected a power"),
        ('[[step]]\nplug = "converter"\npower = 1\noff_below = 3\non_above = 2', "no less than off_below"),
        ('[[step]]\nplug = "tp4056"\ncurrent = 500', "current: expected at most 1.2 A"),
        ('[[step]]\nplug = "tp4056"\ncurrent = 1\nvoltage = 5', "unknown key 'voltage'"),
        (
            '[[step]]\nplug = "charger"\ncurrent = 1\ntermination = 1',
            "termination currents below the current",
        ),
        ('[[step]]\nplug = "charger"\ncurrent = 1\nrecharge_below = 4', "needs a termination current"),
        ('[[step]]\nplug = "capacitor"\ncapacitance = 1\nkeeps_charge = "yes"', "expected true or false"),
        ('[[step]]\nplug = "profile"\nfile = "a.csv"', "only a file on disk can name another file"),
        ('[[step]]\ncell = "removed"', 'cell: expected "out", "in" or a voltage'),
        ('duration = 1\n[path]\nfets = "8205"', "did you mean 8205A?"),
        ('duration = 1\n[path]\nfets = "8205A"\nresistance = 1', "a resistance or fets, not both"),
        ("duration = 1\n[path]\nparallel = 2", "parallel: it counts FETs"),
        ("duration = 1\n[cell]\ncharge = 0.8", 'cell, charge: write "0.8 %" or "80 %"'),
        ("duration = 1\n[cell]\ncharge = 80\nvoltage = 4", "a charge or a voltage, not both"),
        ("duration = 1\n[cell]\ncapacity = 2000", "cell, capacity: expected at most"),
        ('duration = 1\n[cell]\nchemistry = "fixed"\ncapacity = 1', "cell, capacity: a fixed cell has only"),
        ('duration = 1\n[path]\nsense = "1 ohm"', "path, sense: expected at most 50 mΩ"),
    ],
)
def test_a_mistake_is_reported_with_its_place(text, message):
    with pytest.raises(UserError, match=r"^my\.toml: ") as error:
        read(text)
    assert message in str(error.value)


@pytest.mark.parametrize("name", shipped_names())
def test_a_written_scenario_reads_back_the_same(name):
    assert read(to_toml(load_scenario(name))) == load_scenario(name)


def test_a_part_file_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "my.toml").write_text('part = "ic.toml"\nduration = 1')
    assert load_scenario(tmp_path / "my.toml").part == str(tmp_path / "ic.toml")


def test_a_file_saved_by_notepad_reads_the_same(tmp_path):
    text = '[[step]]\r\nplug = "resistor"\r\nresistance = "50 mΩ"\r\nfor = "250 µs"\r\n'
    (tmp_path / "my.toml").write_bytes(text.encode("utf-16"))
    (step,) = load_scenario(tmp_path / "my.toml").steps
    assert (step.device.resistance_ohm, step.for_us) == (0.05, 250)
