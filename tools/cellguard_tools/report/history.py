"""The events of a run, packed tightly enough for a pack that chatters all day."""

from array import array
from collections.abc import Iterator, Sequence
from typing import overload

from cellguard.events import Event

_WIDTH = 5


class Events(Sequence[Event]):
    def __init__(self) -> None:
        self._values = array("d")

    def add(self, time_us: int, state: int, cell_mv: float, vm_mv: float, sense_mv: float) -> None:
        self._values.extend((time_us, state, cell_mv, vm_mv, sense_mv))

    def __len__(self) -> int:
        return len(self._values) // _WIDTH

    def __iter__(self) -> Iterator[Event]:
        for time_us, state, cell_mv, vm_mv, sense_mv in zip(*[iter(self._values)] * _WIDTH, strict=True):
            yield Event(int(time_us), int(state), cell_mv, vm_mv, sense_mv)

    @overload
    def __getitem__(self, index: int) -> Event: ...
    @overload
    def __getitem__(self, index: slice) -> list[Event]: ...
    def __getitem__(self, index: int | slice) -> Event | list[Event]:
        if isinstance(index, slice):
            return [self[n] for n in range(len(self))[index]]
        start = range(len(self))[index] * _WIDTH
        time_us, state, cell_mv, vm_mv, sense_mv = self._values[start : start + _WIDTH]
        return Event(int(time_us), int(state), cell_mv, vm_mv, sense_mv)
