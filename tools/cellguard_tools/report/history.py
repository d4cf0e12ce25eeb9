"""The events of a run, packed tightly enough for a pack that chatters all day."""

from array import array
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, Generic, TypeVar, overload

from cellguard.events import Event

# What a reason may know to be attached.
ROLES = ("load", "short", "charger", "reversed charger", "bridge", "no cell")

_Kind = TypeVar("_Kind", bound=Event)


class MeteredEvent(Event):
    """A simulated event. Its `cell_mv` and `vm_mv` led to it; `pack_v` and `current_a` are what a meter at
    the terminals shows once the gates have moved."""

    pack_v: float
    current_a: float  # positive while charging
    attached: frozenset[str]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | meter_fields(self.pack_v, self.current_a)


def meter_fields(pack_v: float, current_a: float) -> dict[str, float]:
    return {"pack_v": round(pack_v, 6) + 0.0, "current_a": round(current_a, 9) + 0.0}


class _Packed(Sequence[_Kind], Generic[_Kind]):
    """Rows of numbers, each of which becomes an event when it is asked for."""

    _WIDTH: int

    def __init__(self) -> None:
        self._values = array("d")

    def _event(self, *row: float) -> _Kind:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self._values) // self._WIDTH

    def __iter__(self) -> Iterator[_Kind]:
        return map(self._event, *[iter(self._values)] * self._WIDTH)

    @overload
    def __getitem__(self, index: int) -> _Kind: ...
    @overload
    def __getitem__(self, index: slice) -> list[_Kind]: ...
    def __getitem__(self, index: int | slice) -> _Kind | list[_Kind]:
        if isinstance(index, slice):
            return [self[n] for n in range(len(self))[index]]
        start = range(len(self))[index] * self._WIDTH
        return self._event(*self._values[start : start + self._WIDTH])


class Events(_Packed[Event]):
    _WIDTH = 5

    def add(self, time_us: int, state: int, cell_mv: float, vm_mv: float, sense_mv: float) -> None:
        self._values.extend((time_us, state, cell_mv, vm_mv, sense_mv))

    def _event(self, *row: float) -> Event:
        time_us, state, cell_mv, vm_mv, sense_mv = row
        return Event(int(time_us), int(state), cell_mv, vm_mv, sense_mv)


class MeteredEvents(_Packed[MeteredEvent]):
    _WIDTH = 8

    def add(self, time_us: int, state: int, attached: frozenset[str], *readings: float) -> None:
        """The readings are cell_mv, vm_mv, sense_mv, pack_v and current_a."""
        self._values.extend((time_us, state, _as_bits(attached), *readings))

    def read_again(self, time_us: int, pack_v: float, current_a: float) -> None:
        """If the last event is of this instant, its meter also shows what has been done since."""
        if self._values and self._values[-self._WIDTH] == time_us:
            self._values[-2], self._values[-1] = pack_v, current_a

    def repeat(self, first: "MeteredEvents", last: "MeteredEvents", times: int) -> None:
        """Add the same events `times` over, with times and readings that go evenly from `first` to `last`."""
        slopes = [(start, end - start) for start, end in zip(first._values, last._values, strict=True)]
        for n in range(times if slopes else 0):
            share = n / (times - 1)
            self._values.extend([start + change * share for start, change in slopes])

    def _event(self, *row: float) -> MeteredEvent:
        time_us, state, roles, cell_mv, vm_mv, sense_mv, pack_v, current_a = row
        event = MeteredEvent(round(time_us), int(state), cell_mv, vm_mv, sense_mv)
        event.pack_v, event.current_a, event.attached = pack_v, current_a, _as_roles(int(roles))
        return event


@cache
def _as_bits(roles: frozenset[str]) -> int:
    return sum(1 << ROLES.index(role) for role in roles)


@cache
def _as_roles(bits: int) -> frozenset[str]:
    return frozenset(role for n, role in enumerate(ROLES) if bits >> n & 1)
