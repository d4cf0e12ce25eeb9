"""The settings and the event log, across bad files, resets and power cuts. On the host fakes."""

import json

import pytest

from cellguard import parts

ON, OFF = (True, True), (False, False)
SETTINGS, LOG = "cellguard.json", "cellguard-events.json"

# Files as version 1 wrote them. Every later version must open these.
SETTINGS_1 = """{"version": 1, "part": "CM1006-HC", "first_connection_lock": true,
 "calibration": {"board": "pico", "cell": [1010000, 2000], "vm": [1000000, 0], "sense": [1000000, 0]}}"""
LOG_1 = """{"version": 1, "boot": 7, "watchdog_resets": 0,
 "events": [[7, 210, 512, 0, 0, 0, "power_on"], [7, 90500, 8, 3650, 3600, 1200, ""]]}"""


def stored(board, name):
    return json.loads(board.flash.files[name])


def trip(board, hold_us=20_000):
    board.set_volts(vm=1.5)
    board.run_us(hold_us)
    board.set_volts(vm=0)
    board.run_us(30_000)


def test_version_1_files_open_whole(boot):
    board = boot(files={SETTINGS: SETTINGS_1, LOG: LOG_1}, vm=0.5)
    status = board.ask("status")
    assert (status["part"], status["faults"], status["calibrated"]) == (
        "CM1006-HC",
        ["first_connection"],
        True,
    )
    nominal_mv = 3700 * 3300 / 3270  # a calibration corrects a reading that takes the reference for 3.3 V
    assert status["cell_mv"] == pytest.approx(nominal_mv * 1.01 + 2, abs=1.5)
    _, short, start, *_ = board.ask("events")["logged"]
    assert (short["boot"], short["time_ms"], short["faults"]) == (7, 90500, ["short_circuit"])
    assert (short["cell_mv"], short["vm_mv"], short["sense_mv"], start["boot"]) == (3650, 3600, 1200, 8)


def test_a_board_with_no_calibration_or_another_boards_says_so(boot):
    assert not boot().ask("status")["calibrated"]
    status = boot("DW01H", "pico2", files={SETTINGS: SETTINGS_1}).ask("status")
    assert (status["calibrated"], status["cell_mv"]) == (False, pytest.approx(3700, abs=1))


def own_part(**changes):
    return json.dumps({"version": 1, "part": parts.find("DW01H").to_dict() | changes})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", SETTINGS),
        (SETTINGS_1[:60], SETTINGS),
        (b"\xff\xfe\x00", SETTINGS),
        ("[1]", "no version"),
        ('{"version": 1, "part": "DW02"}', "unknown part"),
        ('{"version": 1, "part": 5}', "part must be"),
        ('{"version": 1, "part": {"name": "x"}}', "has no overcharge_mv"),
        ('{"version": 1, "part": "DW01H", "first_connection_lock": "no"}', "true or false"),
        ('{"version": 1, "part": "DW01H", "calibration": []}', "calibration"),
        ('{"version": 1, "part": "DW01H", "calibration": {"cell": [500000, 0]}}', "implausible gain"),
        ('{"version": 1, "part": "DW01H", "calibration": {"vm": [1e6, 0]}}', "whole numbers"),
        (own_part(overcharge_release_mv=4400), "must not be above"),
        (own_part(overcharge_us="1 s"), "type int"),
    ],
)
def test_damaged_settings_keep_the_gates_off_until_a_part_is_chosen_and_are_not_lost(boot, content, cause):
    board = boot(files={SETTINGS: content})
    damaged = board.flash.files[SETTINGS]
    assert len(board.history) == 1
    assert cause in board.ask("status")["cause"]
    assert board.ask("part DW01H")["running"]
    assert (board.gates, board.flash.files[SETTINGS + ".bad"]) == (ON, damaged)


def test_a_part_that_the_board_cannot_measure_is_refused(boot):
    board = boot(files={SETTINGS: own_part(overcharge_mv=6000)})
    assert (board.gates, "cannot measure" in board.ask("status")["cause"]) == (OFF, True)


def test_missing_settings_keep_the_gates_off(boot):
    board = boot()
    del board.flash.files[SETTINGS]
    board.reset()
    board.run_us(100_000)
    assert (board.gates, board.ask("status")["cause"]) == (OFF, "cannot start: no part is chosen")


def test_files_from_a_newer_version_are_left_alone(boot):
    newer = b'{"version": 2, "part": "DW01H"}'
    board = boot(files={SETTINGS: newer, LOG: newer})
    assert "newer" in board.ask("part DW01H")["message"]
    assert "newer" in board.ask("restart")["log_problem"]
    assert (board.gates, board.flash.files[SETTINGS], board.flash.files[LOG]) == (OFF, newer, newer)


def test_a_change_keeps_the_rest_of_the_settings(boot):
    before = json.loads(SETTINGS_1) | {"owner": "bench 3"}
    board = boot(files={SETTINGS: json.dumps(before)})
    board.ask("part dp8231")
    assert stored(board, SETTINGS) == before | {"part": "DP8231-SAC"}


@pytest.mark.parametrize(
    "content", ["{", '{"version": 1}', LOG_1.replace("3650", '"x"'), LOG_1.replace("7,", "[],")]
)
def test_a_damaged_log_is_set_aside_and_protection_starts(boot, content):
    board = boot(files={LOG: content})
    assert (board.gates, board.flash.files[LOG + ".bad"]) == (ON, content.encode())


def test_a_power_cut_at_any_step_of_a_write_leaves_the_old_or_the_new_files(boot):
    outcomes = []
    for cut_at in range(100):
        board = boot(files={SETTINGS: SETTINGS_1, LOG: LOG_1})
        steps = []
        board.flash.on_write = steps.append
        board.write(b"part DW01H\n")
        if not board.wait_for(lambda: len(steps) > cut_at, 200_000):  # noqa: B023
            break
        board.reset()
        board.run_us(100_000)
        status = board.ask("status")
        assert (status["running"], status["calibrated"]) == (True, True)
        assert board.ask("events")["logged"][1]["time_ms"] == 90500
        outcomes.append(status["part"])
    assert set(outcomes) == {"CM1006-HC", "DW01H"}
    assert outcomes == sorted(outcomes)


@pytest.mark.parametrize("kind", ["pico", "esp32"])
def test_flash_is_written_only_with_both_gates_off_and_outlasts_the_slowest_erase(boot, kind):
    board = boot("DW01H", kind)
    gates_at_writes = []
    board.flash.write_us = 400_000
    board.flash.on_write = lambda path: gates_at_writes.append(board.gates)
    trip(board, 4_000_000)
    assert len(gates_at_writes) == 3
    board.ask("lock on", 10e6)
    assert set(gates_at_writes) == {OFF}
    assert board.resets == 0


def test_a_standing_trip_survives_a_power_cut_with_its_time_and_voltages(boot):
    board = boot()
    board.run_us(400_000)
    board.set_volts(cell=3.6, vm=1.5)
    board.run_us(2_200_000)
    assert board.gates == (True, False)
    board.set_volts(vm=0)
    board.reset()
    board.run_us(100_000)
    [short] = [event for event in board.ask("events")["logged"] if event["faults"] == ["short_circuit"]]
    assert (short["boot"], short["time_ms"]) == (1, pytest.approx(500, abs=2))
    assert short["cell_mv"] == pytest.approx(3600, abs=1)
    assert short["sense_mv"] > 1000  # above the threshold, though the guard has cut the current by then


@pytest.mark.parametrize(("cell", "vm", "saved"), [(3.7, 0.0, False), (4.5, 0.7, False), (4.5, -0.7, True)])
def test_a_running_load_is_never_interrupted_to_save_the_log(boot, cell, vm, saved):
    board = boot()
    trip(board)
    board.set_volts(cell=cell)
    board.run_us(150_000)
    board.set_volts(vm=vm, sense=0)
    changes = len(board.history)
    board.run_us(3_000_000)
    assert (len(board.history) > changes, len(stored(board, LOG)["events"]) > 1) == (saved, saved)


def test_the_log_keeps_the_latest_32_events(boot):
    board = boot()
    for _ in range(30):
        trip(board)
    logged = board.ask("events")["logged"]
    assert len(logged) == 32
    assert logged[-1]["time_ms"] > 1500
    assert [event["discharge"] for event in logged] == [False, True] * 16


def test_a_pack_that_trips_again_and_again_does_not_wear_out_the_flash(boot):
    board = boot()
    saves = []
    board.flash.on_write = saves.append
    for _ in range(12):
        trip(board, 2_200_000)
    assert 3 <= saves.count(LOG) <= 6


def test_a_full_filesystem_is_reported_and_protection_goes_on(boot):
    board = boot()
    board.flash.full = True
    assert "ENOSPC" in board.ask("part CM1006")["message"]
    status = board.ask("status")
    assert (board.gates, status["part"], "ENOSPC" in status["log_problem"]) == (ON, "DW01H", True)
