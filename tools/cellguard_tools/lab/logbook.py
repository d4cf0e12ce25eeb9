"""What one protector has done, as the page shows it: its state in words, its delays and its trips."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from cellguard import protector
from cellguard.events import FAULT_NAMES, Event, describe
from cellguard.parts import Part
from cellguard_tools.report import reasons
from cellguard_tools.report.trace import Trace
from cellguard_tools.report.words import state_name

Json = dict[str, Any]

KEPT_TRIPS = 100
_MOST_POINTS = 200
_BEFORE, _AFTER = 1.5, 0.6  # how many delays a capture shows on either side of the trip


class Detector(NamedTuple):
    label: str
    signal: str
    side: str


DETECTORS = {
    "overcharge": Detector("Overcharge", "cell", "above"),
    "overdischarge": Detector("Overdischarge", "cell", "below"),
    "discharge_overcurrent": Detector("Overcurrent", "sense", "above"),
    "short_circuit": Detector("Short circuit", "sense", "above"),
    "charge_overcurrent": Detector("Charge current", "sense", "below"),
}


class Trip(NamedTuple):
    fault: str
    time_us: int


def delay_us(part: Part, fault: str) -> int | None:
    delay: int | None = getattr(part, f"{fault}_us")
    return delay


class Logbook:
    """`earlier` events explain the present state, but their trips were not recorded."""

    def __init__(self, part: Part, earlier: Iterable[Event] = ()) -> None:
        self.part = part
        self.state = self._previous = protector.STOPPED
        self.trip_count = 0
        self._event: Event | None = None
        self._trips: deque[Trip] = deque(maxlen=KEPT_TRIPS)
        for event in earlier:
            self._enter(event)

    def add(self, event: Event) -> None:
        self._enter(event)
        if self._previous & (protector.STOPPED | protector.SENSOR_FAULT):
            return  # it began in this state, with no delay to capture
        for bit, name in FAULT_NAMES:
            if event.state & ~self._previous & bit and name in DETECTORS:
                self._trips.append(Trip(name, event.time_us))
                self.trip_count += 1

    def status(self, left_us: Mapping[str, int]) -> Json:
        """`left_us` has what is left of each delay that is running."""
        status = describe(self.state)
        return status | {
            "part": self.part.to_dict(),
            "state": state_name(self.state),
            "why": reasons.why(self.part, self._previous, self._event) if self._event else "",
            "release": reasons.release(self.part, self.state),
            "timers": [
                {
                    "fault": fault,
                    **detector._asdict(),
                    "limit_v": self._limit_v(fault),
                    "delay_us": delay_us(self.part, fault),
                    "left_us": left_us.get(fault),
                    "tripped": fault in status["faults"],
                }
                for fault, detector in DETECTORS.items()
            ],
        }

    def capture(
        self, number: int | None, between: Callable[[float, float], Trace], least_us: int = 0
    ) -> Json | None:
        """The signal around trip `number`, counted from 1, or around the latest. Its times start at the trip.

        `least_us` widens the view of a delay that is shorter than the time between readings.
        """
        if not self._trips:
            return None
        oldest = self.trip_count - len(self._trips) + 1
        number = min(max(number or self.trip_count, oldest), self.trip_count)
        fault, trip_us = self._trips[number - oldest]
        detector, delay = DETECTORS[fault], delay_us(self.part, fault) or 0
        from_us, to_us = -_BEFORE * max(delay, least_us), _AFTER * max(delay, least_us)
        trace = between(trip_us + from_us, trip_us + to_us)
        volts = getattr(trace, f"{detector.signal}_v")
        return {
            "number": number,
            "oldest": oldest,
            "count": self.trip_count,
            **detector._asdict(),
            "time_us": trip_us,
            "limit_v": self._limit_v(fault),
            "delay_us": delay,
            "from_us": from_us,
            "to_us": to_us,
            "points": _thinned([(at_us - trip_us, v) for at_us, v in zip(trace.time_us, volts, strict=True)]),
        }

    def _enter(self, event: Event) -> None:
        self._previous, self.state, self._event = self.state, event.state, event

    def _limit_v(self, fault: str) -> float:
        return float(getattr(self.part, f"{fault}_mv") / 1000)


def _thinned(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Fewer points, but with both ends of every jump."""
    every = len(points) // _MOST_POINTS + 1
    times = [at_us for at_us, _ in points]
    return [
        point
        for n, point in enumerate(points[:-1])
        if n % every == 0 or times[n] in (times[n - 1], times[n + 1])
    ] + points[-1:]
