"""The measurements that every protection allows: its delay, its threshold and its release."""

from dataclasses import dataclass
from functools import cached_property

from cellguard_tools.verify.tester import SETTLE_US, Edge, Gate, Node, NotMeasuredError, Tester, Window

_RELEASE_US = 300_000


@dataclass
class Detector:
    """A protection as the tester sees it: `gate` is on with the supplies at `normal_mv` (cell and vm),
    and off once `node` has gone to `fault_mv`. From there it goes on to `held_mv`, if that is given.
    """

    tester: Tester
    normal_mv: tuple[float, float]
    node: Node
    fault_mv: float
    gate: Gate
    timeout_us: float
    other_gate_on: bool = True
    held_mv: float | None = None  # as a load takes vm up to the cell once the FET is off

    @property
    def tripping(self) -> Edge:
        return Edge(self.node, self.fault_mv, self.gate, False)

    @property
    def releasing(self) -> Edge:
        return Edge(self.node, self.normal_mv[self.node == "vm"], self.gate, True)

    def clear(self) -> None:
        self.tester.testing = self
        gates: dict[Gate, bool] = {"charge": self.other_gate_on, "discharge": self.other_gate_on}
        self.tester.settle(*self.normal_mv, gates | {self.gate: True}, max(_RELEASE_US, self.timeout_us))

    def trip(self) -> None:
        """Unless it has tripped already, which saves a delay."""
        if self.tester.is_on(self.gate) or self.tester.testing is not self:
            self.clear()
            self.tester.step(self.tripping, self.timeout_us)
        self._hold()

    def time_us(self, phase_us: float = 0) -> float:
        self.clear()
        self.tester.wait(phase_us)
        return self.tester.step(self.tripping, self.timeout_us)

    @cached_property
    def _lags_us(self) -> tuple[float, float]:
        delay_us = self.time_us()
        self._hold()
        return delay_us, self.tester.step(self.releasing, max(_RELEASE_US, self.timeout_us))

    def _hold(self) -> None:
        self.tester.set(self.node, self.fault_mv if self.held_mv is None else self.held_mv)
        self.tester.wait(SETTLE_US)

    def delay_us(self) -> float:
        return self._lags_us[0]

    def release_us(self) -> float:
        return self._lags_us[1]

    def trip_mv(self, window: Window) -> float:
        return self.tester.threshold(self.clear, self.tripping, self.delay_us(), window)

    def release_mv(self, window: Window) -> float:
        return self.tester.threshold(self.trip, self.releasing, self.release_us(), window)

    def least_step_mv(
        self, pulse_us: float, resolution_mv: float, most_sense_mv: float | None = None
    ) -> float:
        """The smallest step of vm that trips within `pulse_us`, too soon for slower detectors."""

        def trips(level_mv: float) -> bool:
            self.clear()
            return self.tester.pulse(self.tripping._replace(level_mv=level_mv), pulse_us, most_sense_mv)

        safe_mv, tripping_mv = 0.0, self.fault_mv
        if not trips(tripping_mv):
            raise NotMeasuredError(
                f"the {self.gate} gate did not turn off at once with vm at {tripping_mv / 1000:.3f} V"
            )
        while abs(tripping_mv - safe_mv) > resolution_mv:
            level_mv = (safe_mv + tripping_mv) / 2
            safe_mv, tripping_mv = (safe_mv, level_mv) if trips(level_mv) else (level_mv, tripping_mv)
        return tripping_mv
