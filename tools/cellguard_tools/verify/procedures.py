"""The measurements that the DV6240 and CM1006 sheets describe. They know the sheet, not the part on test."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

from cellguard_tools.boards import Board
from cellguard_tools.parts import Datasheet
from cellguard_tools.verify.bench import SETTLE_US, Bench, Edge, Gate, Node, NotMeasuredError, Window

_REST_MV = 3500
_OVERDRIVE_MV = 200
_START_US = 2_000_000
_RELEASE_US = 300_000
_SHORT_PHASES_US = (0, 200, 400, 600, 800)  # across one tick, so that no board passes by luck
_SHORT_RESOLUTION_MV = 0.2
_WIDEST_HALF_WINDOW_MV = 50  # keeps a ramp at 1 mV/ms or less where it is read


@dataclass(frozen=True)
class Row:
    """One line of a datasheet's table. `name` ends in its unit, `_mv` or `_us`."""

    name: str
    minimum: int | None
    typical: int
    maximum: int | None
    measured: float | None
    problem: str = ""  # why there is no measurement

    @property
    def passed(self) -> bool:
        if self.measured is None:
            return False
        too_low = self.minimum is not None and self.measured < self.minimum
        return not (too_low or (self.maximum is not None and self.measured > self.maximum))


@dataclass
class Detector:
    """A protection as the bench sees it: `gate` is on with the supplies at `normal_mv` (cell and vm),
    and off once `node` has gone to `fault_mv`.
    """

    bench: Bench
    normal_mv: tuple[float, float]
    node: Node
    fault_mv: float
    gate: Gate
    timeout_us: float
    other_gate_on: bool = True

    @property
    def tripping(self) -> Edge:
        return Edge(self.node, self.fault_mv, self.gate, False)

    @property
    def releasing(self) -> Edge:
        return Edge(self.node, self.normal_mv[self.node == "vm"], self.gate, True)

    def clear(self) -> None:
        gates: dict[Gate, bool] = {"charge": self.other_gate_on, "discharge": self.other_gate_on}
        self.bench.settle(*self.normal_mv, gates | {self.gate: True}, max(_RELEASE_US, self.timeout_us))

    def trip(self) -> None:
        """Unless it has tripped already, which saves a delay."""
        if self.bench.is_on(self.gate):
            self.clear()
            self.bench.step(self.tripping, self.timeout_us)
        self.bench.set(self.node, self.fault_mv)
        self.bench.wait(SETTLE_US)

    def time_us(self, phase_us: float = 0) -> float:
        self.clear()
        self.bench.wait(phase_us)
        return self.bench.step(self.tripping, self.timeout_us)

    @cached_property
    def _lags_us(self) -> tuple[float, float]:
        delay_us = self.time_us()
        self.bench.wait(SETTLE_US)
        return delay_us, self.bench.step(self.releasing, _RELEASE_US)

    def delay_us(self) -> float:
        return self._lags_us[0]

    def release_us(self) -> float:
        return self._lags_us[1]

    def trip_mv(self, window: Window) -> float:
        return self.bench.threshold(self.clear, self.tripping, self.delay_us(), window)

    def release_mv(self, window: Window) -> float:
        return self.bench.threshold(self.trip, self.releasing, self.release_us(), window)


class Procedures:
    """Every test of one sheet, on a board that has just been powered up."""

    def __init__(self, bench: Bench, sheet: Datasheet, board: Board) -> None:
        self._bench, self._sheet = bench, sheet
        part = sheet.part
        rest_mv: float = _REST_MV
        if not part.overdischarge_release_mv + 200 < rest_mv < part.overcharge_release_mv - 200:
            rest_mv = (part.overdischarge_release_mv + part.overcharge_release_mv) / 2
        self._rest_mv = rest_mv

        def detector(fault: str, node: Node, fault_mv: float, gate: Gate) -> Detector:
            longest_us = sheet.limits.get(f"{fault}_us", (0, 0))[1] or 0
            return Detector(bench, (rest_mv, 0), node, fault_mv, gate, 2 * longest_us + 20_000)

        full_mv = min(part.overcharge_mv + _OVERDRIVE_MV, board.range_v("cell")[1] * 1000 - 5)
        flat_mv = max(part.overdischarge_mv - _OVERDRIVE_MV, (part.overdischarge_mv + part.zero_volt_mv) / 2)
        # The DV6240's 0.35 V would be a short circuit on most of its own variants.
        overload_mv = (part.discharge_overcurrent_mv + part.short_circuit_mv) / 2
        short_mv = max(1600, part.short_circuit_mv + 2 * _OVERDRIVE_MV)
        charger_mv = min(-300, part.charge_overcurrent_mv - _OVERDRIVE_MV / 2)
        self.overcharge = detector("overcharge", "cell", full_mv, "charge")
        self.overdischarge = detector("overdischarge", "cell", flat_mv, "discharge")
        self.discharge_overcurrent = detector("discharge_overcurrent", "vm", overload_mv, "discharge")
        self.short_circuit = detector("short_circuit", "vm", short_mv, "discharge")
        self.charge_overcurrent = detector("charge_overcurrent", "vm", charger_mv, "charge")

    def run(self, only: Collection[str] | None = None) -> list[Row]:
        """Every row, or those named."""
        tests = {name: test for name, test in self._tests().items() if only is None or name in only}
        self._bench.set("cell", self._rest_mv)
        self._bench.answers(Edge("vm", 0, "discharge", True), _START_US)
        return [self._row(name, test) for name, test in tests.items()]

    def _tests(self) -> dict[str, Callable[[], float]]:
        part, window = self._sheet.part, self._window
        full, flat, overload = self.overcharge, self.overdischarge, self.discharge_overcurrent
        tests: dict[str, Callable[[], float]] = {
            "overcharge_us": full.delay_us,
            "overcharge_mv": lambda: full.trip_mv(window("overcharge_mv")),
            "overcharge_release_mv": lambda: full.release_mv(window("overcharge_release_mv")),
            "overdischarge_us": flat.delay_us,
            "overdischarge_mv": lambda: flat.trip_mv(window("overdischarge_mv")),
            "overdischarge_release_mv": lambda: flat.release_mv(window("overdischarge_release_mv")),
            "discharge_overcurrent_us": overload.delay_us,
            "discharge_overcurrent_mv": lambda: overload.trip_mv(window("discharge_overcurrent_mv")),
            "discharge_overcurrent_release_mv": self._overload_release_mv,
            "short_circuit_us": lambda: max(self._shorts_us, key=lambda us: abs(us - part.short_circuit_us)),
            "short_circuit_mv": self._short_mv,
        }
        if part.charge_overcurrent_us is not None:
            charger = self.charge_overcurrent
            tests["charge_overcurrent_us"] = charger.delay_us
            tests["charge_overcurrent_mv"] = lambda: charger.trip_mv(window("charge_overcurrent_mv"))
        elif part.overdischarge_release_mv > part.overdischarge_mv:  # or no gate shows that level
            tests["charger_detection_mv"] = self._charger_detection_mv
        slow = window("zero_volt_mv")
        if part.zero_volt_charging:
            charger_mv = -max(2000, part.zero_volt_mv + 2 * _OVERDRIVE_MV)
            empty = Detector(self._bench, (0, charger_mv), "vm", 0, "charge", flat.timeout_us, False)
            tests["zero_volt_charger_mv"] = lambda: -self._flat(empty).release_mv((-slow[1], -slow[0]))
        else:
            low_mv = min(1900, flat.fault_mv)
            falling = Detector(self._bench, (low_mv, -1000), "cell", 0, "charge", flat.timeout_us, False)
            rising = replace(falling, normal_mv=(low_mv, -4000))
            tests["zero_volt_falling_mv"] = lambda: self._flat(falling).trip_mv(slow)
            tests["zero_volt_rising_mv"] = lambda: self._flat(rising).release_mv(slow)
        return tests

    def _row(self, name: str, test: Callable[[], float]) -> Row:
        field = _field(name)
        minimum, maximum = self._sheet.limits[field]
        row = Row(name, minimum, getattr(self._sheet.part, field), maximum, None)
        try:
            return replace(row, measured=round(float(test()), _decimals(name)))
        except NotMeasuredError as error:
            return replace(row, problem=str(error))

    def _window(self, field: str) -> Window:
        """Where a ramp is slow."""
        typical_mv = getattr(self._sheet.part, field)
        limits_mv = (abs(mv - typical_mv) for mv in self._sheet.limits[field] if mv is not None)
        half_mv = min(_WIDEST_HALF_WINDOW_MV, max(limits_mv, default=0) or _WIDEST_HALF_WINDOW_MV)
        return typical_mv - half_mv, typical_mv + half_mv

    def _flat(self, detector: Detector) -> Detector:
        """Into overdischarge first, or the charger would trip the charge overcurrent."""
        self.overdischarge.trip()
        return detector

    def _overload_release_mv(self) -> float:
        overload = self.discharge_overcurrent

        def load_attached() -> None:
            overload.trip()
            self._bench.set("vm", self._rest_mv)

        window = self._window("discharge_overcurrent_mv")
        return self._bench.threshold(load_attached, overload.releasing, overload.release_us(), window)

    @cached_property
    def _shorts_us(self) -> list[float]:
        return [self.short_circuit.time_us(phase_us) for phase_us in _SHORT_PHASES_US]

    def _short_mv(self) -> float:
        """The lowest step that is cut as quickly as a dead short, found by halving."""
        short = self.short_circuit
        pulse_us = 1.5 * max(self._shorts_us) + 20
        low_mv, high_mv = 0.0, short.fault_mv
        while high_mv - low_mv > _SHORT_RESOLUTION_MV:
            level_mv = (low_mv + high_mv) / 2
            short.clear()
            if self._bench.answers(short.tripping._replace(level_mv=level_mv), pulse_us):
                high_mv = level_mv
            else:
                low_mv = level_mv
        return high_mv

    def _charger_detection_mv(self) -> float:
        """Between V_DL and V_DR, only a charger ends overdischarge."""
        part, flat = self._sheet.part, self.overdischarge

        def half_recovered() -> None:
            flat.trip()
            self._bench.set("vm", 0)
            self._bench.set("cell", (part.overdischarge_mv + part.overdischarge_release_mv) / 2)

        window = self._window("charge_overcurrent_mv")
        edge = Edge("vm", 2 * part.charge_overcurrent_mv - _OVERDRIVE_MV, "discharge", True)
        return self._bench.threshold(half_recovered, edge, flat.release_us(), window)


def _field(name: str) -> str:
    """The field of the part whose limits a row is judged by."""
    if name.startswith("zero_volt"):
        return "zero_volt_mv"
    return {
        "discharge_overcurrent_release_mv": "discharge_overcurrent_mv",
        "charger_detection_mv": "charge_overcurrent_mv",
    }.get(name, name)


def _decimals(name: str) -> int:
    """A row is judged as it is shown."""
    if name.startswith("zero_volt"):
        return -1
    return 0 if name.startswith("over") or name.endswith("_us") else 1
