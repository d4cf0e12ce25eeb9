"""Voltages that change with time, played at the inputs of any rig."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cellguard_tools.rig import Rig


class Level(NamedTuple):
    """A voltage across the FETs, and how long it lasts. A load is positive, and a charger negative."""

    volts: float
    duration_us: float


def pwm(volts: float, period_us: float, dip_us: float, duration_us: float) -> Iterator[Level]:
    """`volts`, but for a dip to nothing at the end of each period."""
    for _ in range(round(duration_us / period_us)):
        yield Level(volts, period_us - dip_us)
        yield Level(0, dip_us)


def play(rig: Rig, levels: Iterable[Level]) -> float | None:
    """Microseconds until a gate changes, which ends the waveform, or None if none does."""
    start_us = edge_us = rig.time_us
    changes = len(rig.history)
    for volts, duration_us in levels:
        rig.set_volts(vm=volts)
        edge_us += duration_us  # so that no overshoot adds up
        while rig.time_us < edge_us:
            rig.run_us(edge_us - rig.time_us, until_change=True)
            if len(rig.history) > changes:
                return rig.history[changes].time_us - start_us
    return None
