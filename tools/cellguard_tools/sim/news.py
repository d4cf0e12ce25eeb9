"""What the devices did by themselves: the first few times in full, and a count of all."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from cellguard_tools.sim.pack import Reading

_MOST_LISTED = 2  # of one kind, between one step and the next


class Item(NamedTuple):
    time_us: int
    name: str
    text: str  # "browns out"
    reading: Reading  # just after


@dataclass
class Tally:
    first_us: int
    last_us: int = 0
    times: int = 0


class News:
    def __init__(self, lists_all: bool = False) -> None:
        self.listed: list[Item] = []
        self.tallies: dict[tuple[str, str], Tally] = {}  # by name and text, in order of first appearance
        self._lists_all = lists_all
        self._since_step: Counter[tuple[str, str]] = Counter()

    def add(self, item: Item) -> None:
        self._since_step[item.name, item.text] += 1
        if self._lists_all or self._since_step[item.name, item.text] <= _MOST_LISTED:
            self.listed.append(item)
        self.count(item, 1)

    def count(self, last: Item, times: int) -> None:
        """It happened this many times more, up to and including `last`."""
        tally = self.tallies.setdefault((last.name, last.text), Tally(last.time_us))
        tally.last_us = last.time_us
        tally.times += times

    def list_afresh(self) -> None:
        self._since_step.clear()
