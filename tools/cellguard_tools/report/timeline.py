"""Events as lines of text, with chatter summarised."""

import heapq
import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import itemgetter, or_
from typing import Any, NamedTuple

from cellguard import protector
from cellguard.events import Event, fault_names
from cellguard.parts import Part
from cellguard_tools.report import reasons
from cellguard_tools.report.history import MeteredEvent
from cellguard_tools.report.words import clock, duration, gates, meter, state_name

Note = tuple[int, str]  # a time in µs, and something that was done then

_FEWEST_SUMMARISED = 8
_PAUSE_FACTOR = 50  # a gap this many times the longest so far ends a spell of cycling
_INDENT = " " * 17
_WIDTH = 120


class Change(NamedTuple):
    previous: int
    event: Event


class Aside(NamedTuple):
    """Something that a device did by itself."""

    time_us: int
    text: str


def is_trip(previous_state: int, event: Event) -> bool:
    """Whether a fault began. Falling asleep is none."""
    return bool(event.state & ~previous_state & ~protector.ASLEEP)


def attached(event: Event) -> frozenset[str] | None:
    """What was plugged in at an event, if that is known."""
    return event.attached if isinstance(event, MeteredEvent) else None


@dataclass
class Cycling:
    """A spell of changes that only repeat earlier ones. It keeps a few of them, and counts the rest."""

    head: list[Change] = field(default_factory=list)
    changes: int = 0
    trips: int = 0
    states: dict[int, None] = field(default_factory=dict)  # in order of appearance
    rounds: Counter[int] = field(default_factory=Counter)  # of each trip, known by the faults that it begins
    first_us: dict[int, int] = field(default_factory=dict)
    last_us: dict[int, int] = field(default_factory=dict)
    end_us: int = 0
    end_state: int = 0
    longest_gap_us: int = 1

    @property
    def start_us(self) -> int:
        return self.head[0].event.time_us

    @property
    def period_us(self) -> float:
        """The mean time in which the commonest trip comes round again. A cycle may hold others too."""
        for begun, rounds in self.rounds.most_common(1):
            return (self.last_us[begun] - self.first_us[begun]) / max(1, rounds - 1)
        return 0

    def add(self, previous: int, event: Event) -> None:
        if self.changes:
            self.longest_gap_us = max(self.longest_gap_us, event.time_us - self.end_us)
        if self.changes < _FEWEST_SUMMARISED:
            self.head.append(Change(previous, event))
        self.changes += 1
        if is_trip(previous, event):
            begun = event.state & ~previous
            self.first_us.setdefault(begun, event.time_us)
            self.last_us[begun] = event.time_us
            self.rounds[begun] += 1
            self.trips += 1
        self.states[event.state] = None
        self.end_us, self.end_state = event.time_us, event.state

    def is_over_at(self, time_us: int) -> bool:
        gap_us = time_us - self.end_us
        return self.changes >= _FEWEST_SUMMARISED and not 0 <= gap_us <= _PAUSE_FACTOR * self.longest_gap_us

    def to_dict(self) -> dict[str, Any]:
        return {
            "from_s": self.start_us / 1e6,
            "until_s": self.end_us / 1e6,
            "faults": fault_names(reduce(or_, self.states)),
            "trips": self.trips,
            "period_s": round(self.period_us) / 1e6,
        }

    def entries(self) -> "list[Change] | list[Cycling]":
        return [self] if self.changes >= _FEWEST_SUMMARISED else self.head


def _in_order(
    events: Iterable[Event], notes: Iterable[Note], asides: Iterable[Aside], events_before: Sequence[int]
) -> Iterator[Note | Event]:
    streams: list[Iterable[tuple[int, float, Note | Event]]] = [
        ((note[0], events_before[n] if events_before else 0, note) for n, note in enumerate(notes)),
        ((event.time_us, n, event) for n, event in enumerate(events)),
        ((aside.time_us, math.inf, aside) for aside in asides),
    ]
    return (item for _, _, item in heapq.merge(*streams, key=itemgetter(0, 1)))


def entries(
    events: Iterable[Event],
    notes: Iterable[Note] = (),
    start_state: int = 0,
    asides: Iterable[Aside] = (),
    events_before: Sequence[int] = (),
) -> Iterator[Change | Note | Cycling]:
    """Notes, changes and asides in order, with each long spell of repeats folded into one `Cycling`.

    At one instant notes go first, unless `events_before` says for each how many events preceded it.
    """
    previous, boot = start_state, None
    seen: set[tuple[int, int]] = set()
    spell = Cycling()
    for item in _in_order(events, notes, asides, events_before):
        if not isinstance(item, Event):
            yield from spell.entries()
            yield item
            spell, seen = Cycling(), seen if isinstance(item, Aside) else set()
            continue
        # A first event that leaves both gates on can only be a start, and so can the first after a reset.
        if item.boot != boot and (boot is not None or item.state == previous):
            previous = protector.STOPPED
        if (previous, item.state) in seen and not spell.is_over_at(item.time_us):
            spell.add(previous, item)
        else:
            yield from spell.entries()
            yield Change(previous, item)
            spell = Cycling()
            seen.add((previous, item.state))
        previous, boot = item.state, item.boot
    yield from spell.entries()


def lines(
    part: Part,
    events: Iterable[Event],
    notes: Iterable[Note] = (),
    start_state: int = 0,
    asides: Iterable[Aside] = (),
    events_before: Sequence[int] = (),
    own_ohm: float | None = None,
) -> Iterator[str]:
    """The timeline. `start_state` is the state before the first event: STOPPED where that is a start."""
    explained = 0
    for entry in entries(events, notes, start_state, asides, events_before):
        if isinstance(entry, Cycling):
            yield from _cycling_lines(entry)
            continue
        number, what = entry
        if isinstance(what, str):
            yield f"{clock(number):>15}  {'*' if isinstance(entry, Aside) else '>'} {what}"
            continue
        shown = f"  {meter(what.pack_v, what.current_a)}" if isinstance(what, MeteredEvent) else ""
        yield f"{clock(what.time_us):>15}  {state_name(what.state).upper()}: {gates(what.state)}{shown}"
        roles = attached(what)
        for text in (
            reasons.why(part, number, what, roles, own_ohm),
            reasons.release(part, what.state & ~explained, roles),
        ):
            yield from textwrap.wrap(text, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
        explained |= what.state


def _cycling_lines(spell: Cycling) -> Iterator[str]:
    states = " and ".join(map(state_name, spell.states))
    period = duration(spell.period_us)
    yield f"{clock(spell.start_us):>15}  ... cycling between {states}"
    pace = f"about one every {period}" if len(spell.rounds) < 2 else f"in cycles of about {period}"
    yield f"{_INDENT}{spell.trips:,} more trips, {pace}."
    last = spell.end_state
    yield f"{clock(spell.end_us):>15}  ... last change, to {state_name(last)}: {gates(last)}"
