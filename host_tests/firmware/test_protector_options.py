"""What the protector has for boards and simulators, beyond the ICs' own rules."""

import pytest

from cellguard import protector
from cellguard.events import fault_names
from cellguard.protector import DISCHARGE_OVERCURRENT, OVERCHARGE, OVERDISCHARGE, SHORT_CIRCUIT
from sheets import BY_NAME, SHEETS, Ic

every_part = pytest.mark.parametrize("s", SHEETS, ids=lambda s: s.name)
DW01H = BY_NAME["DW01H"]
REST = 3500


def test_the_numbers_that_logs_and_drivers_store_never_change():
    names = "overcharge overdischarge discharge_overcurrent short_circuit charge_overcurrent zero_volt"
    names += " first_connection asleep sensor_fault stopped"
    assert [getattr(protector, name) for name in names.upper().split()] == [1 << bit for bit in range(10)]
    assert (protector.PULL_NONE, protector.PULL_UP, protector.PULL_DOWN) == (0, 1, 2)


def test_a_sensor_fault_counts_as_both_gates_off():
    assert protector.SENSOR_FAULT & protector.CHARGE_OFF & protector.DISCHARGE_OFF


@pytest.mark.parametrize("start_us", [2**30 - 1, 2**30 - 50_000, 2**31 - 1, 2**29 - 1])
def test_a_delay_spans_the_wrap_of_the_tick_counter(start_us):
    ic = DW01H.protector(running=True)
    ic.step(start_us % 2**30, 4400, 0, 0)
    assert not ic.step((start_us + 99_999) % 2**30, 4400, 0, 0)
    assert ic.remaining_us((start_us + 99_999) % 2**30) == 1
    assert ic.step((start_us + 100_000) % 2**30, 4400, 0, 0)


def test_fractions_of_a_millivolt_count():
    assert Ic(DW01H).hold(DW01H.t_cu, 4300.01) == ["overcharge"]


@every_part
def test_when_noisy_one_stray_reading_does_not_restart_a_delay_but_two_do(s):
    for strays, faults in ((1, ["overcharge"]), (2, [])):
        ic = Ic(s, noisy=True)
        ic.hold(s.t_cu - 1, s.v_cu + 1)
        for _ in range(strays):
            ic.read(s.v_cu)
        assert ic.hold(1, s.v_cu + 1) == faults


@every_part
def test_when_noisy_only_a_reading_past_the_threshold_trips(s):
    ic = Ic(s, noisy=True)
    ic.read(REST, s.v_di + 1)
    ic.now_us += s.t_di
    assert ic.read(REST, 0) == []


@pytest.mark.parametrize("s", [s for s in SHEETS if not s.release_us("short_circuit")], ids=lambda s: s.name)
def test_when_noisy_a_release_needs_three_readings_in_a_row_every_time(s):
    ic = Ic(s, noisy=True)
    for _ in range(2):
        ic.hold(s.t_sh, REST, REST)
        for vm in (0, REST, 0, 0, REST, 0, 0):
            assert ic.read(REST, vm) == ["short_circuit"]
        assert ic.read(REST, 0) == []


def test_when_noisy_a_fault_that_returns_at_once_is_confirmed_afresh():
    ic = Ic(DW01H, noisy=True)
    for _ in range(2):
        ic.protector.short_detected()
        assert [ic.read(REST, 0) for _ in range(3)] == [["short_circuit"], ["short_circuit"], []]


def test_when_noisy_each_release_is_confirmed_by_itself():
    ic = Ic(DW01H, noisy=True)
    assert ic.hold(DW01H.t_cu, 4400, REST) == ["overcharge", "short_circuit"]
    ic.read(4400, 0)
    ic.read(REST, 0)
    assert ic.read(REST, 0) == ["overcharge"]
    assert ic.read(REST, 0) == []


@every_part
def test_a_short_that_flattens_the_cell_is_a_short_where_sags_are_ridden_out(s):
    flat = (s.v_0in or 1500) - 1
    assert Ic(s, rides_sags=True).hold(s.t_sh, flat, flat, sense=s.v_sh + 1) == ["short_circuit"]
    assert Ic(s).hold(s.t_sh, flat, flat, sense=s.v_sh + 1) == ["zero_volt"]


@every_part
def test_only_an_overload_with_both_gates_on_counts_as_a_sag(s):
    assert Ic(s, rides_sags=True).read(500, 0, sense=s.v_di) == ["zero_volt"]
    ic = Ic(s, rides_sags=True)
    assert ic.read(500, 0, sense=s.v_di + 1) == []
    ic.protector.short_detected()
    assert ic.read(500, REST) == ["short_circuit", "zero_volt"]


def test_a_short_that_hardware_has_cut_latches_only_with_both_gates_on():
    ic = Ic(DW01H)
    ic.read(REST, 200)
    ic.protector.short_detected()
    assert (fault_names(ic.protector.state), ic.gates) == (["short_circuit"], (True, False))
    assert ic.protector.remaining_us(ic.now_us) is None  # the overcurrent delay has ended with it

    ic = Ic(DW01H)
    ic.hold(DW01H.t_cu, 4400)
    ic.protector.short_detected()
    assert ic.gates == (False, True)


def test_remaining_time_is_that_of_the_soonest_delay_or_of_the_one_asked_for():
    ic = DW01H.protector(running=True)
    assert ic.remaining_us(0) is None
    ic.step(1_000, 4400, 0, 0)
    ic.step(2_000, 4400, 200, 200)
    assert ic.remaining_us(2_500) == ic.remaining_us(2_500, DISCHARGE_OVERCURRENT) == 12_500
    assert ic.remaining_us(2_500, OVERCHARGE) == 98_500
    assert ic.remaining_us(2_500, SHORT_CIRCUIT) is None
    assert ic.remaining_us(20_000) == 0

    ic.step(3_000, 4400, 0, 0)
    ic.step(100_000, 4400, 200, 200)
    assert ic.remaining_us(100_000) == 1_000


def test_pending_names_the_running_delays():
    ic = Ic(DW01H, noisy=True)
    assert ic.protector.pending() == 0
    for reading, pending in (
        ((2000, 0), OVERDISCHARGE),
        ((2000, 200), OVERDISCHARGE | DISCHARGE_OVERCURRENT),
        ((2000, 0), -1),  # perhaps a stray reading
        ((2000, 0), OVERDISCHARGE),
    ):
        ic.read(*reading)
        assert ic.protector.pending() == pending


def test_pending_tells_of_a_release_that_awaits_confirmation():
    ic = Ic(DW01H, noisy=True)
    ic.hold(DW01H.t_cu, 4400)
    for cell, pending in ((4400, 0), (REST, -1), (4400, 0), (REST, -1), (REST, -1), (REST, 0)):
        ic.read(cell)
        assert ic.protector.pending() == pending


def test_when_noisy_the_very_first_release_is_confirmed_too():
    ic = Ic(DW01H, noisy=True)
    ic.hold(DW01H.t_cu, 4400)
    assert [ic.read(REST) for _ in range(3)] == [["overcharge"], ["overcharge"], []]


def test_when_noisy_a_delay_that_ended_in_a_trip_is_not_taken_up_again():
    ic = Ic(DW01H, noisy=True)
    ic.hold(DW01H.t_di, REST, 200)
    assert [ic.read(REST) for _ in range(3)][-1] == []
    ic.read(4400)
    assert ic.hold(DW01H.t_di - 1, 4400, 200) == []


def test_when_noisy_sleep_leaves_nothing_pending_and_outlasts_a_stray_reading():
    ic = Ic(BY_NAME["CM1006-HC"], noisy=True)
    ic.hold(128_000, 2000, 2000, sense=0)
    for _ in range(3):
        ic.read(2000, 2000, sense=0)
        assert ic.protector.pending() == 0
    ic.read(2000, 0)
    assert ic.asleep
