"""Virtual time: a queue of things that are due."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Alarm:
    action: Callable[[], None] | None

    def cancel(self) -> None:
        self.action = None


class Clock:
    def __init__(self) -> None:
        self.now_us = 0
        self._due: list[tuple[int, int, Alarm]] = []
        self._order = itertools.count()

    def after(self, delay_us: int, action: Callable[[], None]) -> Alarm:
        alarm = Alarm(action)
        heapq.heappush(self._due, (self.now_us + delay_us, next(self._order), alarm))
        return alarm

    def next_us(self, latest_us: int) -> int:
        return min(self._due[0][0], latest_us) if self._due else latest_us

    def fire(self) -> None:
        """Do all that is due now, in the order in which it was asked for."""
        while self._due and self._due[0][0] <= self.now_us:
            alarm = heapq.heappop(self._due)[2]
            if action := alarm.action:
                alarm.action = None
                action()


class Countdown:
    """Calls `action` when time runs out, unless it is restarted first. Restarting costs next to nothing."""

    def __init__(self, clock: Clock, action: Callable[[], None]) -> None:
        self._clock = clock
        self._action = action
        self._deadline_us: int | None = None
        self._alarm = Alarm(None)

    @property
    def running(self) -> bool:
        return self._deadline_us is not None

    def start(self, delay_us: int) -> None:
        earlier_us, self._deadline_us = self._deadline_us, self._clock.now_us + delay_us
        if earlier_us is None or self._deadline_us < earlier_us:
            self._alarm.cancel()
            self._alarm = self._clock.after(delay_us, self._look)

    def stop(self) -> None:
        self._deadline_us = None
        self._alarm.cancel()

    def _look(self) -> None:
        if left_us := (self._deadline_us or 0) - self._clock.now_us:
            self._alarm = self._clock.after(left_us, self._look)
        else:
            self._deadline_us = None
            self._action()
