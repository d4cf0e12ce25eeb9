"""A measured current log as a load in the closed loop."""

import json

import pytest
from pytest import approx

from cellguard_tools.errors import UserError
from cellguard_tools.sim.scenario_file import load_scenario
from cellguard_tools.testing import ProtectedBoard, simulate

# A second of a modem: 20 mA, but for 1.5 A from 0.2 s to 0.4 s.
MODEM = "time_s,current_mA\n" + "".join(f"{n / 10},{1500 if n in (2, 3) else 20}\n" for n in range(10))
WORN = '[cell]\ncharge = "10 %"\nresistance = "0.7 ohm"\n'


@pytest.fixture
def write(tmp_path):
    def write(keys="", top="", log=MODEM):
        (tmp_path / "modem.csv").write_text(log)
        (tmp_path / "my.toml").write_text(f'{top}\n[[step]]\nplug = "profile"\nfile = "modem.csv"\n{keys}')
        return tmp_path / "my.toml"

    return write


@pytest.mark.parametrize(("repeat", "later_a"), [(False, [0, 0]), (True, [-0.02, -1.5])])
def test_each_row_holds_until_the_next_once_or_over_and_over(write, protected_pack, repeat, later_a):
    pack = protected_pack("DW01H")
    pack.plug("profile", file=write().with_name("modem.csv"), repeat=repeat)
    currents_a = []
    for time in ("199999 us", "1 us", "200 ms", "599999 us", "1 us", "200 ms"):
        pack.run(time)
        currents_a.append(pack.current_a)
    assert currents_a == approx([-0.02, -1.5, -0.02, -0.02, *later_a]) and not pack.warnings


def test_the_real_trace_trips_on_a_worn_cell_and_not_on_a_good_one(write):
    # 10 % is 3.295 V. 1.5 A through 0.7 Ω leaves 2.245 V, and the DW01H waits 80 ms.
    trip = simulate(write(top=WORN)).trips[0]
    assert (trip.time_s, trip.faults) == (0.28, ["overdischarge"])
    assert not simulate(write(top=WORN.replace("0.7", "0.1"))).trips


def test_a_repeated_trace_empties_the_cell_when_its_mean_says(write):
    # 316 mC a second. With 75 mV of sag, 2.4 V is reached at -0.05 %: after 50.05 % of 7,200 C, 11,403.8 s.
    pack = simulate(write("repeat = true", 'duration = "4 h"\n[cell]\nrc_resistance = 0'))
    assert pack.trips[0].time_s == approx(11_403.8, abs=1)


def test_a_run_lasts_as_long_as_its_profile(write):
    assert load_scenario(write("at = 2")).duration_us == 6_000_000


def test_the_readers_options_are_keys(write):
    log = "a;b;c\n" + "7;0,1;7\n" * 3
    pack = simulate(
        write('current_column = 2\ncurrent_unit = "10 mA"\ninterval = "2 s"', "duration = 5", log)
    )
    assert pack.current_a == approx(-0.001)
    pack = simulate(write('shunt = "100 mohm"', "duration = 0.5", "time_s,shunt_mV\n0,50\n1,50\n"))
    assert pack.current_a == approx(-0.5)


def test_rows_that_charge_are_left_out_with_a_warning(write):
    pack = simulate(write('positive = "discharge"', "duration = 1.5", "time_s,current_A\n0,1\n1,-0.5\n2,1\n"))
    assert pack.current_a == 0
    assert "modem.csv: rows that charge, by up to 500 mA, are taken as 0 A" in pack.warnings


@pytest.mark.parametrize(
    ("keys", "log", "message"),
    [
        ("", "time_s,cell_v\n0,3.7\n1,3.7\n", "current_column"),
        ("", "time_s,current_A\n0,1\n", "covers no time"),
        ('positive = "charge"', MODEM, "only charges or rests"),
        ('current_unit = "V"', MODEM, "current_unit"),
        ("", "time_s,current_A\n0,5000\n1,5000\n", "reaches 5 kA"),
        ("repeat = 3", MODEM, "repeat: expected true or false"),
    ],
)
def test_a_log_that_is_no_load_is_refused(write, keys, log, message):
    with pytest.raises(UserError, match=r"my\.toml: step 1") as error:
        load_scenario(write(keys, log=log))
    assert message in str(error.value)


def test_a_missing_log_is_named(write):
    path = write()
    path.with_name("modem.csv").unlink()
    with pytest.raises(UserError, match=r"modem\.csv: No such file"):
        load_scenario(path)


def test_a_saved_run_finds_its_log_from_elsewhere(write, tmp_path):
    pack = simulate(write(top=WORN))
    (tmp_path / "other").mkdir()
    pack.save(tmp_path / "other" / "saved.toml")
    assert [vars(it) for it in simulate(tmp_path / "other" / "saved.toml").events] == list(
        map(vars, pack.events)
    )


def test_no_output_goes_over_the_log(write, command, tmp_path):
    status, _, err = command("simulate", write(), "--vcd", tmp_path / "modem.csv")
    assert status == 2 and "will not write over" in err
    assert (tmp_path / "modem.csv").read_text() == MODEM


def test_it_works_in_compare_and_on_a_fake_board(write, command):
    path = write(top=WORN.replace("0.7", "0.3"))  # 2.845 V in the burst
    verdicts = json.loads(command("compare", path, "--part", "DW01H", "--part", "DP8261", "--json")[1])[
        "parts"
    ]
    assert verdicts["DW01H"]["verdict"] == "never"
    assert verdicts["DP8261-SCB"]["corners"]["typical"] == {"time_s": 0.3, "faults": ["overdischarge"]}
    with ProtectedBoard("DW01H") as board:
        board.plug("profile", file=str(path.with_name("modem.csv")))
        board.run("210 ms")
        assert board.current_a == approx(-1.5, abs=0.001)
