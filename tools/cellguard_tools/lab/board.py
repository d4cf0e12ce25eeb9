"""A real board, read through its console by one thread, and shown to every tab."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Self

from cellguard import protector
from cellguard.events import Event
from cellguard.parts import Part
from cellguard_tools.device.link import Link, Sample
from cellguard_tools.errors import UserError
from cellguard_tools.lab import drawing
from cellguard_tools.lab.logbook import Json, Logbook
from cellguard_tools.report.trace import Trace
from cellguard_tools.report.words import state_name
from cellguard_tools.sim.pack import Reading

_PERIOD_MS = 40
_RETRY_S = 0.5
_LOG_LINES = 50
_NOISE_MV = 3  # a smaller sense voltage is not drawn as a current
_LEAST_CAPTURE_US = 5 * _PERIOD_MS * 1000


class Recording:
    """What one board has reported since it started, or since it was connected."""

    def __init__(self, part: Part, earlier: list[Event]) -> None:
        self.log = deque(earlier, maxlen=_LOG_LINES)
        self.sample = Sample(0, protector.STOPPED, None, None, None, None)
        self._logbook = Logbook(part, earlier)
        self._trace = Trace()

    def add(self, item: Sample | Event) -> None:
        if isinstance(item, Event):
            if any(vars(item) == vars(known) for known in self.log):
                return  # it happened while the log was being read
            self.log.append(item)
            self._logbook.add(item)
        else:
            # A busy board drops events. One sample may be ahead of its event, but not two.
            if item.state == self.sample.state != self._logbook.state:
                self.add(
                    Event(item.time_us, item.state, item.cell_mv or 0, item.vm_mv or 0, item.sense_mv or 0)
                )
            self.sample = item
        if not item.state & protector.STOPPED:
            time_us = max(item.time_us, self._trace.time_us[-1] if self._trace else 0)
            self._trace.add(time_us, *_reading(item))

    def view(self, trip: int | None) -> Json:
        view, sample = self._logbook.status({}), self.sample
        reading = _reading(sample)
        way = "charge" if reading.current_a > 0 else "discharge"
        flowing = view[way] and sample.current_ma is not None and abs(sample.sense_mv or 0) > _NOISE_MV
        volts = drawing.nodes(reading, view["charge"], view["discharge"], 0)
        since_us = sample.time_us - _PERIOD_MS * 1000
        moments = [event for event in self.log if since_us < event.time_us <= sample.time_us]
        slot = "charger" if way == "charge" else "load"
        return view | {
            "volts": dict.fromkeys(volts) if sample.cell_mv is None else volts,
            "current_a": None if sample.current_ma is None else reading.current_a,
            "conduction": {
                gate: ("channel" if view[gate] else "diode") if flowing else "none" for gate in drawing.GATES
            },
            "devices": {slot: {"kind": slot, "drawn_a": -reading.current_a}} if flowing else {},
            "percent": None,
            "sense_ohm": None,
            "swept": drawing.swept(
                [reading, *(_reading(event) for event in moments if not event.state & protector.STOPPED)],
                [self._logbook.state, *(event.state for event in moments)],
            ),
            "capture": self._logbook.capture(trip, self._trace.between, _LEAST_CAPTURE_US),
        }


def _reading(item: Sample | Event) -> Reading:
    current_ma = item.current_ma if isinstance(item, Sample) else None
    return Reading(*((milli or 0) / 1000 for milli in (item.cell_mv, item.vm_mv, item.sense_mv, current_ma)))


class BoardFeed:
    """Entering connects, or raises UserError. A board that is lost after that is waited for."""

    def __init__(self, port: str, say: Callable[[str], None]) -> None:
        self._port, self._say = port, say
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._recordings = 0
        self._trouble = ""

    def __enter__(self) -> Self:
        self._link = Link(self._port)
        try:
            self._begin()
        except BaseException:
            self._link.close()
            raise
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(2)  # it may be waiting on a silent port, which must not hold up the exit

    def view(self, trip: int | None) -> Json:
        with self._lock:
            now_us, log = self._recording.sample.time_us, reversed(self._recording.log)
            lines = [{"time_us": it.time_us, "state": state_name(it.state), "cause": it.cause} for it in log]
            clock = {"now_us": now_us, "watched_s": now_us / 1e6, "speed": 1, "pace": 1}
            return {
                "run": f"board {self._recordings}",
                "board": {"facts": self._facts, "log": lines, "trouble": self._trouble},
                "clock": clock | {"running": not self._trouble},
                "benches": [self._recording.view(trip)],
            }

    def _begin(self) -> None:
        link = self._link
        part, status = link.part(), link.status
        if not part:
            raise UserError(f"the board on {link.device} has no part set: run `cellguard flash`")
        recording = Recording(part, link.logged_events())
        link.start_stream(_PERIOD_MS)
        facts = {"Port": link.device, "Board": status.get("board"), "Firmware": status.get("version")}
        facts["Calibrated"] = "yes" if status.get("calibrated") else "no"
        with self._lock:
            self._recording, self._facts, self._trouble = recording, facts, ""
            self._recordings += 1

    def _follow(self) -> None:
        with self._link:
            while not self._closing.is_set():
                try:
                    self._find_again() if self._trouble else self._receive()
                except UserError as error:
                    if not self._trouble:
                        self._trouble = f"Lost the board: {error}. Waiting for it to come back."
                        self._say(self._trouble)
                    self._closing.wait(_RETRY_S)

    def _find_again(self) -> None:
        self._link.reconnect()
        self._begin()
        self._say("The board is back.")

    def _receive(self) -> None:
        item = self._link.receive(0.1)
        if isinstance(item, Sample) and item.time_us < self._recording.sample.time_us:
            self._begin()  # it has restarted, behind a port that stayed open
        elif item:
            with self._lock:
                self._recording.add(item)
