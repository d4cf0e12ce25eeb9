"""A run as a value change dump, for PulseView and GTKWave."""

import heapq
import io
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

from vcd.writer import VCDWriter

from cellguard import protector
from cellguard.events import FAULT_NAMES, Event
from cellguard_tools.report.trace import Trace

_ANALOG = ("cell_v", "vm_v", "sense_v", "current_a")
_GATES = ((protector.CHARGE_OFF, "charge"), (protector.DISCHARGE_OFF, "discharge"))
_BOARDS_OWN = protector.SENSOR_FAULT | protector.STOPPED
_FLAGS = (*(flag for flag in FAULT_NAMES if not flag[0] & _BOARDS_OWN), (protector.ASLEEP, "asleep"))
_RESOLUTION = 0.005  # volts or amps
_MOST_PIECES = 50

Change = tuple[int, str, float]


def text(events: Iterable[Event], trace: Trace, start_state: int = 0) -> str:
    """The file's content: one wire for each gate (1 is on) and fault, and the readings as reals."""
    file = io.StringIO()
    writer = VCDWriter(file, timescale="1 us", date="", version="cellguard")
    variables = {name: writer.register_var("cellguard", name, "wire", size=1) for _, name in _GATES + _FLAGS}
    variables |= {name: writer.register_var("cellguard", name, "real") for name in _ANALOG}
    end_us = 0
    for end_us, name, value in heapq.merge(_wires(events, start_state), _reals(trace), key=lambda it: it[0]):
        writer.change(variables[name], end_us, value)
    writer.close(end_us + 1)
    return file.getvalue()


def _wires(events: Iterable[Event], start_state: int) -> Iterator[Change]:
    """A state that ends at the instant it began is given 1 µs, or a viewer would not show it."""
    yield from _levels(0, start_state)
    time_us = -1
    for event in events:
        time_us = max(event.time_us, time_us + 1)
        yield from _levels(time_us, event.state)


def _levels(time_us: int, state: int) -> list[Change]:
    gates: list[Change] = [(time_us, name, not state & off) for off, name in _GATES]
    return gates + [(time_us, name, bool(state & bit)) for bit, name in _FLAGS]


def _reals(trace: Trace) -> Iterator[Change]:
    for time_us, *values in _stairs(trace):
        for name, value in zip(_ANALOG, values, strict=True):
            if not math.isnan(value):
                yield round(time_us), name, round(value, 6)


def _stairs(trace: Trace) -> Iterator[Iterable[float]]:
    """A viewer holds each value, so slopes are cut into small steps."""
    yield from [next(trace.rows())] if trace else []
    for before, after in pairwise(trace.rows()):
        changes = [b - a for a, b in zip(before, after, strict=True)]
        largest = max((abs(change) for change in changes[1:] if not math.isnan(change)), default=0)
        pieces = 1 if trace.held else int(min(largest / _RESOLUTION, changes[0], _MOST_PIECES))
        for n in range(1, pieces):
            yield [start + change * n / pieces for start, change in zip(before, changes, strict=True)]
        yield after
