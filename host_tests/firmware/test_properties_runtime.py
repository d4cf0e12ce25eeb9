"""Properties of the whole firmware, on the fakes."""

import itertools

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cellguard.parts import find
from cellguard_tools.boards import load_board
from cellguard_tools.fakes import Adc, FakeBoard
from sheets import BY_NAME, histories, seeded

BOOT_US = 100_000
GAPS_US = [300, 1_000, 2_100, 7_000, 30_000]
SLACK_US = 2_000  # a tick to see a change, and one to act on it
SLACK_MV = 3  # an ADC code, and rounding

cases = pytest.mark.parametrize(
    ("name", "kind"), [("DW01H", "pico"), ("DV6240-ACVD", "esp32_latch"), ("CM1006-HC", "pico_desk")]
)


def quick(name):
    """With the DW01H's overcharge delay, so that short histories reach it."""
    return BY_NAME[name]._replace(t_cu=100_000)


def play(s, kind, history, seed=None, wrap_us=2**29):
    """The gates' history and the events."""
    board = load_board(kind)
    adc = Adc(board, seed or 0)
    adc.noise_v = 0.0 if seed is None else 0.004
    part = find(s.name).replace(overcharge_us=s.t_cu)
    with FakeBoard(part, board, adc=adc, ticks_start_us=2**30 - BOOT_US - wrap_us) as rig:
        rig.run_us(BOOT_US)
        service = rig.modules["cellguard"].running()
        for time_us, *reading in history:
            rig.run_us(BOOT_US + time_us - rig.time_us)
            rig.set_volts(*(level_mv / 1000 for level_mv in reading))
        assert rig.errors == [] and service.runtime.error is None
        return rig.history, [vars(event) for event in service.events()]


@cases
def test_the_clocks_wrap_changes_nothing(name, kind):
    s = quick(name)

    @seeded(10)
    @given(histories(s, GAPS_US), st.none() | st.integers(0, 9), st.integers(0, 300_000))
    @example([(0, 3500, 0, 0), (150_000, s.v_cu + 50, 0, 0), (300_000, 3500, 0, 0)], None, 200_000)
    def check(history, seed, wrap_us):
        assert play(s, kind, history, seed, wrap_us) == play(s, kind, history, seed)

    check()


@cases
def test_no_gate_pin_stays_high_past_its_delay(name, kind):
    s, judged = quick(name), []
    faults = [
        ("charge", s.t_cu, lambda cell, vm, sense: cell > s.v_cu + SLACK_MV),
        ("discharge", s.t_dl, lambda cell, vm, sense: cell < s.v_dl - SLACK_MV),
        ("either", s.t_di, lambda cell, vm, sense: min(vm, sense) > s.v_di + SLACK_MV),
    ]

    @seeded(20)
    @given(histories(s, GAPS_US))
    @example([(0, 3500, s.v_di + 10, s.v_di + 10), (30_000, 3500, 0, 0), (50_000, 0, 0, 0)])
    @example([(0, s.v_cu + 10, 0, 0), (200_000, 3500, 0, 0)])
    @example([(0, s.v_dl - 10, 0, 0), (200_000, 3500, 0, 0)])
    def check(history):
        pins, _ = play(s, kind, history)
        for gate, delay_us, holds in faults:
            for start_us, end_us in _stretches(history, holds):
                for now, then in itertools.pairwise([*pins, pins[-1]._replace(time_us=2**40)]):
                    if getattr(now, gate, now.charge and now.discharge) and (
                        gate != "charge" or now.discharge
                    ):
                        on_us = min(then.time_us, end_us) - max(now.time_us, start_us)
                        assert on_us <= delay_us + SLACK_US
                        judged.append(on_us > delay_us - SLACK_US)

    check()
    assert sum(judged) >= 3


def _stretches(history, holds):
    """From when to when the condition holds without a break."""
    for held, pairs in itertools.groupby(itertools.pairwise(history), lambda pair: holds(*pair[0][1:])):
        if held:
            pairs = list(pairs)
            yield BOOT_US + pairs[0][0][0], BOOT_US + pairs[-1][1][0]
