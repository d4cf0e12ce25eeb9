"""Running a log through the firmware's protector.

The protector only ever compares its readings with fixed levels. A row that lies on the same side of every
level as the row before would change nothing, so only the other rows are stepped, and each delay's end.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from cellguard import parts, protector
from cellguard.events import Event
from cellguard.parts import Part
from cellguard.protector import Protector
from cellguard_tools.logs.numbers import Array
from cellguard_tools.logs.reader import Log

_BLOCK_ROWS = 20_000
_DIODE_MV = 700  # across an open FET's body diode
_LEAST_CHARGER_MV = 2000  # across the pack: any real charger gives more than 0 V charging needs
_IDLE_SENSE_MV = 2
_MOST_CHANGES_AT_ONCE = 3


def replay(log: Log, part: Part, progress: Callable[[float], None] = lambda share: None) -> Iterator[Event]:
    """Each change of state. A row holds until the next, and nothing happens after the last."""
    ic = Protector(part, running=True)
    for start in range(0, len(log.time_us), _BLOCK_ROWS):
        yield from _Block(log, slice(start, start + _BLOCK_ROWS), ic).events()
        progress(start / len(log.time_us))


class _Block:
    """Some rows of a log, up to the time of the row after them."""

    def __init__(self, log: Log, rows: slice, ic: Protector) -> None:
        self._ic = ic
        self._cell_mv = log.cell_mv[rows]
        self._time_us = log.time_us[rows.start : rows.stop + 1].data
        zero = np.zeros(len(self._cell_mv))
        self._sense_mv = zero if log.sense_mv is None else log.sense_mv[rows]
        self._vm_mv = zero if log.vm_mv is None else log.vm_mv[rows]
        self._attached: Array | None = None  # 1 for a charger, -1 for a load; None where vm is known
        if log.vm_mv is None and log.current_a is not None:
            self._attached = _direction(log.current_a[rows], log.idle_current_a)
        elif log.vm_mv is None and log.sense_mv is not None:
            self._attached = _direction(-self._sense_mv, _IDLE_SENSE_MV)
        self._views: dict[int, tuple[memoryview, memoryview]] = {}

    def events(self) -> Iterator[Event]:
        ic, time_us, cell_mv, sense_mv = self._ic, self._time_us, self._cell_mv.data, self._sense_mv.data
        vm_mv, following_rows = self._view()
        row, now_us, changes = 0, time_us[0], 0
        while row < len(cell_mv):
            if ic.step(now_us, cell_mv[row], vm_mv[row], sense_mv[row]):
                yield Event(now_us, ic.state, cell_mv[row], vm_mv[row], sense_mv[row])
                vm_mv, following_rows = self._view()
                changes += 1
                if self._attached is not None and changes < _MOST_CHANGES_AT_ONCE:
                    continue  # a gate that moves changes a worked-out vm at once, and so perhaps the state
                following = row + 1
            else:
                following = following_rows[row]
            changes = 0
            until_us = time_us[following if following < len(time_us) else -1]
            remaining_us = ic.remaining_us(now_us)
            if remaining_us is not None and now_us + remaining_us <= until_us:
                now_us += remaining_us
                row = max(row, bisect_left(time_us, now_us, row, following) - 1)
            else:
                now_us, row = until_us, following

    def _view(self) -> tuple[memoryview, memoryview]:
        """For the present state: vm in each row, and the next row in which a reading crosses a level."""
        key = 0 if self._attached is None else self._ic.state
        if key not in self._views:
            vm_mv = self._vm_mv if self._attached is None else self._worked_out_vm_mv(self._attached)
            crossings = _crossings(self._ic.part, self._cell_mv, vm_mv, self._sense_mv)
            self._views[key] = vm_mv.data, np.repeat(crossings, np.diff(crossings, prepend=0)).data
        return self._views[key]

    def _worked_out_vm_mv(self, attached: Array) -> Array:
        ic, cell_mv, sense_mv = self._ic, self._cell_mv, self._sense_mv
        diode_mv = 0 if ic.charge and ic.discharge else _DIODE_MV
        charger_mv = np.minimum(sense_mv - diode_mv, cell_mv - _LEAST_CHARGER_MV)
        load_mv = sense_mv + diode_mv if ic.discharge else cell_mv
        idle_mv = cell_mv if ic.pull == protector.PULL_UP else 0.0
        return np.where(attached > 0, charger_mv, np.where(attached < 0, load_mv, idle_mv))


def _direction(flow: Array, idle: float) -> Array:
    return np.where(np.abs(flow) > idle, np.sign(flow), 0.0)


def _crossings(part: Part, cell_mv: Array, vm_mv: Array, sense_mv: Array) -> NDArray[np.intp]:
    """The rows that differ from the one before in any comparison that the protector makes, then the end."""
    levels_mv = {getattr(part, field) for field in parts.THRESHOLDS}
    current_levels_mv = (part.charge_overcurrent_mv, part.discharge_overcurrent_mv, part.short_circuit_mv)
    differs = np.zeros(len(cell_mv) - 1, bool)
    for signal_mv, levels in (
        (cell_mv, (*levels_mv, protector._OPERATING_MV)),
        (vm_mv, current_levels_mv),
        (sense_mv, current_levels_mv),
        (cell_mv - vm_mv, (part.zero_volt_mv, protector._NEAR_CELL_MV)),
        (2 * vm_mv - cell_mv, (0,)),
    ):
        for level_mv in levels:
            side = np.sign(signal_mv - level_mv)
            differs |= side[1:] != side[:-1]
    return np.append(np.flatnonzero(differs) + 1, len(cell_mv))
