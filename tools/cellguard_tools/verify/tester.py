"""Two supplies and a probe on each gate: all that the datasheets' test circuits have.

A board's sense input gets what a pack would give it: vm while both FETs conduct, and otherwise nothing.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from cellguard_tools.rig import Gates, Rig
from cellguard_tools.units import format_quantity

Node = Literal["cell", "vm"]
Gate = Literal["charge", "discharge"]
Window = tuple[float, float]

SETTLE_US = 5_500  # ends midway between two ticks, also at their slower pace with a gate off
_DWELL_US = 1_000  # on each level of a ramp
_LEVELS_ACROSS_WINDOW = 100
_MARGIN_LEVELS = 5
_APPROACH = 0.2  # outside the window, each level is this share of the way to it
_MOST_RAMPS = 4
# The firmware takes a cell that falls from 1.5 V to under 0.5 V within 50 ms for a broken wire.
_LIVE_MV, _NEARLY_EMPTY_MV, _EMPTYING_US = 1400, 600, 60_000


class NotMeasuredError(Exception):
    """The gates did not do what the procedure waits for."""


class Edge(NamedTuple):
    """What is awaited: `gate` turns on or off, once `node` has gone as far as `level_mv` at most."""

    node: Node
    level_mv: float
    gate: Gate
    on: bool


class Tester:
    """`on_time` is told the rig's time now and then."""

    __test__ = False  # whatever its name suggests to pytest

    def __init__(self, rig: Rig, on_time: Callable[[float], None] = lambda time_us: None) -> None:
        self._rig = rig
        self._on_time = on_time
        self._levels_mv: dict[Node, float] = {"cell": 0, "vm": 0}
        self._may_empty_us = 0.0
        self.testing: object = None  # the protection that was last set up, and so has turned off what is off

    def is_on(self, gate: Gate) -> bool:
        return bool(getattr(self._rig.history[-1], gate))

    def set(self, node: Node, level_mv: float) -> None:
        if node == "cell":
            if self._levels_mv["cell"] >= _LIVE_MV:
                self._may_empty_us = self._rig.time_us + _EMPTYING_US
            if level_mv < _NEARLY_EMPTY_MV and self._rig.time_us < self._may_empty_us:
                self._rig.set_volts(cell=_NEARLY_EMPTY_MV / 1000)
                self.wait(self._may_empty_us - self._rig.time_us)
        self._levels_mv[node] = level_mv
        self._rig.set_volts(**{node: level_mv / 1000})

    def pulse(self, edge: Edge, duration_us: float, most_sense_mv: float | None = None) -> bool:
        """Whether the gate follows a step of vm that soon. `most_sense_mv` is the supply's current limit."""
        before = self._start(edge)
        self.set("vm", edge.level_mv)
        if most_sense_mv is not None:
            self._rig.set_volts(sense=min(edge.level_mv, most_sense_mv, key=abs) / 1000)
        followed = self._wait_for(lambda: self.is_on(edge.gate) == edge.on, duration_us)
        if followed:
            self._edge_time_us(edge, before, duration_us)
        self.set("vm", 0)
        return followed

    def wait(self, duration_us: float) -> None:
        self._rig.run_us(duration_us)

    def settle(self, cell_mv: float, vm_mv: float, gates: dict[Gate, bool], timeout_us: float) -> None:
        """Set both supplies, and wait until the gates have been as given for a moment."""
        self.set("cell", cell_mv)
        self.set("vm", vm_mv)

        def as_given() -> bool:
            return all(self.is_on(gate) == on for gate, on in gates.items())

        if self._wait_for(as_given, timeout_us):
            self.wait(SETTLE_US)
        for gate, on in gates.items():
            if self.is_on(gate) != on:
                raise NotMeasuredError(f"the {gate} gate is not {_on_or_off(on)} {self._where()}")

    def answers(self, edge: Edge, timeout_us: float) -> bool:
        """Step to the edge's level, and say whether the gate follows in that time."""
        self.set(edge.node, edge.level_mv)
        return self._wait_for(lambda: self.is_on(edge.gate) == edge.on, timeout_us)

    def step(self, edge: Edge, timeout_us: float) -> float:
        """Microseconds from a step to the edge."""
        start_us, before = self._rig.time_us, self._start(edge)
        self.answers(edge, timeout_us)
        return self._edge_time_us(edge, before, timeout_us) - start_us

    def threshold(self, prepare: Callable[[], None], edge: Edge, lag_us: float, window: Window) -> float:
        """The level that causes the edge, by a ramp from where `prepare` leaves the supply.

        The ramp is slow only across the window. If the level is elsewhere, it is repeated around that.
        """
        half_mv = (window[1] - window[0]) / 2
        for _ in range(_MOST_RAMPS):
            prepare()
            level_mv = self._ramp(edge, lag_us, window)
            if window[0] <= level_mv <= window[1]:
                break
            window = level_mv - half_mv, level_mv + half_mv
        return level_mv

    def _ramp(self, edge: Edge, lag_us: float, window: Window) -> float:
        """The gate answers `lag_us` late, so what counts is where the ramp was that long before."""
        before = self._start(edge)
        levels_mv, times_us = [self._levels_mv[edge.node]], []
        for level_mv in _levels(levels_mv[0], edge.level_mv, window):
            levels_mv.append(level_mv)
            times_us.append(self._rig.time_us)
            if self.answers(edge._replace(level_mv=level_mv), _DWELL_US):
                break
        timeout_us = 2 * lag_us + 2 * SETTLE_US
        self._wait_for(lambda: self.is_on(edge.gate) == edge.on, timeout_us)
        crossed_us = self._edge_time_us(edge, before, timeout_us) - lag_us
        index = min(bisect_left(times_us, crossed_us - _DWELL_US / 2), len(times_us) - 1)
        return (levels_mv[index] + levels_mv[index + 1]) / 2

    def _start(self, edge: Edge) -> Gates:
        if self.is_on(edge.gate) == edge.on:
            raise NotMeasuredError(f"the {edge.gate} gate is already {_on_or_off(edge.on)} {self._where()}")
        return self._rig.history[-1]

    def _edge_time_us(self, edge: Edge, before: Gates, timeout_us: float) -> float:
        after = self._rig.history[-1]
        other: Gate = "charge" if edge.gate == "discharge" else "discharge"
        if self.is_on(other) != getattr(before, other):  # as in a sensor fault, which must not pass as a trip
            raise NotMeasuredError(f"the {other} gate turned {_on_or_off(self.is_on(other))} {self._where()}")
        if self.is_on(edge.gate) != edge.on:
            waited = format_quantity(float(f"{timeout_us / 1e6:.2g}"), "s")
            raise NotMeasuredError(
                f"the {edge.gate} gate did not turn {_on_or_off(edge.on)} in {waited} {self._where()}"
            )
        return after.time_us

    def _wait_for(self, condition: Callable[[], bool], timeout_us: float) -> bool:
        def look() -> bool:
            self._on_time(self._rig.time_us)
            return condition()

        return self._rig.wait_for(look, timeout_us)

    def _where(self) -> str:
        cell_v, vm_v = (level_mv / 1000 for level_mv in self._levels_mv.values())
        return f"with the cell at {cell_v:.3f} V and vm at {vm_v:.3f} V"


def _levels(start_mv: float, end_mv: float, window: Window) -> Iterator[float]:
    fine_mv = (window[1] - window[0]) / _LEVELS_ACROSS_WINDOW
    level_mv = start_mv
    while True:
        outside_mv = max(window[0] - level_mv, level_mv - window[1]) - _MARGIN_LEVELS * fine_mv
        stride_mv = max(fine_mv, outside_mv * _APPROACH)
        if abs(end_mv - level_mv) <= stride_mv:
            yield end_mv
            return
        level_mv += stride_mv if end_mv > level_mv else -stride_mv
        yield level_mv


def _on_or_off(on: bool) -> str:
    return "on" if on else "off"
