"""The IC itself: millivolts and microseconds in, two gates and the vm pull out.

It does no I/O, reads no clock and, given integers, allocates nothing after `__init__`.

>>> from cellguard.parts import find
>>> ic = Protector(find("DW01H"))
>>> ic.step(0, 3700, 0, 0), ic.charge
(True, True)
>>> ic.step(1_000, 4400, 0, 0), ic.step(101_000, 4400, 0, 0), ic.charge
(False, True, False)
"""

from cellguard.compat import const
from cellguard.parts import SLEEPS_ABOVE_HALF, SLEEPS_NEAR_CELL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellguard.parts import Part

# The bits of `Protector.state`. Event logs store them, so none ever changes its meaning.
OVERCHARGE = const(1)
OVERDISCHARGE = const(2)
DISCHARGE_OVERCURRENT = const(4)
SHORT_CIRCUIT = const(8)
CHARGE_OVERCURRENT = const(16)
ZERO_VOLT = const(32)
FIRST_CONNECTION = const(64)
ASLEEP = const(128)
SENSOR_FAULT = const(256)  # this one and the next are the runtime's: an IC has neither
STOPPED = const(512)  # also a protector that has had no reading yet

CHARGE_OFF = const(OVERCHARGE | CHARGE_OVERCURRENT | ZERO_VOLT | SENSOR_FAULT | STOPPED)
DISCHARGE_OFF = const(
    OVERDISCHARGE | DISCHARGE_OVERCURRENT | SHORT_CIRCUIT | FIRST_CONNECTION | SENSOR_FAULT | STOPPED
)
_OVERLOAD = const(DISCHARGE_OVERCURRENT | SHORT_CIRCUIT)
_CURRENT_FAULTS = const(_OVERLOAD | CHARGE_OVERCURRENT)

PULL_NONE = const(0)
PULL_UP = const(1)
PULL_DOWN = const(2)

TICKS_MASK = const(0x3FFFFFFF)  # MicroPython's tick counters wrap here
_OPERATING_MV = const(1500)  # below this an IC runs on the charger's voltage, not the cell's
_NEAR_CELL_MV = const(100)


class Protector:
    """One protection IC. Call `step` with each reading, then look at `charge`, `discharge` and `pull`.

    first_connection_lock: refuse to discharge after start until vm is brought down.
    running: begin with both gates on, as in the middle of a log, instead of judging the first reading.
    noisy: the readings come from an ADC, so one stray reading does not restart a delay,
        and a release needs three in a row.
    rides_sags: a cell that an overload drags down does not count as empty, which would disarm the
        current detectors. On a real pack the IC's supply capacitor sees to that.
    """

    def __init__(
        self,
        part: "Part",
        first_connection_lock: bool = False,
        running: bool = False,
        noisy: bool = False,
        rides_sags: bool = False,
    ) -> None:
        self.part = part
        self._first_connection_lock = first_connection_lock
        self._noisy = noisy
        self._rides_sags = rides_sags
        # One detector for each of the five lowest state bits.
        self._delay_us = {
            OVERCHARGE: part.overcharge_us,
            OVERDISCHARGE: part.overdischarge_us,
            DISCHARGE_OVERCURRENT: part.discharge_overcurrent_us,
            SHORT_CIRCUIT: part.short_circuit_us,
            CHARGE_OVERCURRENT: part.charge_overcurrent_us or 0,
        }
        self._since_us = dict.fromkeys(self._delay_us, 0)
        self._timing = 0  # the detectors whose delay is running
        self._seen = 0  # the detectors whose condition held at the last step
        self._clear_once = 0  # the faults whose release condition held at the last step
        self._clear_twice = 0  # and at the one before
        self._enter(0 if running else STOPPED)

    def step(self, now_us: int, cell_mv: float, vm_mv: float, sense_mv: float) -> bool:
        """Take one reading, and return whether the state changed.

        With no sense resistor, pass vm twice. A host may pass fractions of a millivolt.
        """
        part = self.part
        state = before = self.state
        if state:
            state = self._first_state(cell_mv) if state == STOPPED else self._release(cell_mv, vm_mv)

        seen = 0
        if cell_mv > part.overcharge_mv:
            seen = OVERCHARGE
        elif cell_mv < part.overdischarge_mv:
            seen = OVERDISCHARGE
            sagging = self._rides_sags and not state and sense_mv > part.discharge_overcurrent_mv
            if not sagging and self._too_empty(cell_mv, vm_mv):
                state |= ZERO_VOLT
        if sense_mv > part.discharge_overcurrent_mv:
            seen |= _OVERLOAD if sense_mv > part.short_circuit_mv else DISCHARGE_OVERCURRENT
        elif sense_mv < part.charge_overcurrent_mv and self._limits_charging(cell_mv):
            seen |= CHARGE_OVERCURRENT

        if state & OVERDISCHARGE and self._sleepy(cell_mv, vm_mv):
            state |= ASLEEP
        if seen or self._timing:
            state = self._time(now_us & TICKS_MASK, state, seen)
            if state & ~before & OVERDISCHARGE and self._sleepy(cell_mv, vm_mv):
                state |= ASLEEP
        if state == before:
            return False
        self._enter(state)
        return True

    def pending(self) -> int:
        """The faults whose delay is running; -1 while a stray reading or a release awaits the next step."""
        return -1 if self._clear_once or self._timing & ~self._seen else self._timing

    def short_detected(self) -> None:
        """Latch a short circuit that hardware has timed, and has already cut."""
        if not self.state:
            self._enter(SHORT_CIRCUIT)

    def remaining_us(self, now_us: int, fault: int = -1) -> "int | None":
        """Time until the next trip (or that of `fault`) if the readings stay; None if no delay runs."""
        soonest_us = None
        for bit in self._delay_us:
            if bit & fault & self._timing:
                left_us = max(0, self._delay_us[bit] - ((now_us - self._since_us[bit]) & TICKS_MASK))
                if soonest_us is None or left_us < soonest_us:
                    soonest_us = left_us
        return soonest_us

    def _enter(self, state: int) -> None:
        self.state = state
        self.charge = not state & CHARGE_OFF
        self.discharge = not state & DISCHARGE_OFF
        self._timing &= _armed(state)
        if state & _OVERLOAD:
            self.pull = PULL_DOWN
        elif state & (OVERDISCHARGE | FIRST_CONNECTION) or (
            state & OVERCHARGE and self.part.overcharge_pulls_up
        ):
            self.pull = PULL_UP
        else:
            self.pull = PULL_NONE

    def _first_state(self, cell_mv: float) -> int:
        """A cell that is out of range starts in its fault, so that the gate never pulses on."""
        if cell_mv < self.part.overdischarge_mv:
            return OVERDISCHARGE
        state = FIRST_CONNECTION if self._first_connection_lock else 0
        return state | OVERCHARGE if cell_mv > self.part.overcharge_mv else state

    def _time(self, now_us: int, state: int, seen: int) -> int:
        """Run each detector's delay, and latch those that have run out."""
        armed = _armed(state)
        seen &= armed
        timing = self._timing
        self._timing = seen | (timing & self._seen & armed) if self._noisy else seen
        self._seen = seen
        tripped = 0
        while seen:
            bit = seen & -seen
            seen ^= bit
            if not timing & bit:
                self._since_us[bit] = now_us
            if (now_us - self._since_us[bit]) & TICKS_MASK >= self._delay_us[bit]:
                tripped |= bit
        if not tripped:
            return state
        # Each gate has one latch, which holds the gravest fault.
        state |= tripped
        if state & OVERDISCHARGE:
            state &= ~(_OVERLOAD | FIRST_CONNECTION)
        if state & SHORT_CIRCUIT:
            state &= ~DISCHARGE_OVERCURRENT
        if state & OVERCHARGE:
            state &= ~CHARGE_OVERCURRENT
        return state

    def _release(self, cell_mv: float, vm_mv: float) -> int:
        """The state without the faults that these readings end."""
        part = self.part
        state = self.state
        clear = 0
        if state & OVERDISCHARGE:
            if self._recovered(cell_mv, vm_mv):
                clear = OVERDISCHARGE | ASLEEP
            elif state & ASLEEP and not self._sleepy(cell_mv, vm_mv):
                clear = ASLEEP
        elif vm_mv < part.discharge_overcurrent_mv:
            clear = _OVERLOAD | FIRST_CONNECTION
        elif part.short_releases_early and vm_mv < part.short_circuit_mv:
            clear = SHORT_CIRCUIT

        if state & CHARGE_OFF:
            if self._overcharge_over(cell_mv, vm_mv):
                clear |= OVERCHARGE
            if vm_mv > part.charge_overcurrent_mv:
                clear |= CHARGE_OVERCURRENT
            if not self._too_empty(cell_mv, vm_mv):
                clear |= ZERO_VOLT
            if part.zero_volt_charging and cell_mv < _OPERATING_MV:
                clear |= OVERCHARGE | CHARGE_OVERCURRENT  # the charger's voltage alone decides now

        clear &= state
        if self._noisy:
            confirmed = clear & self._clear_twice
            self._clear_twice = clear & self._clear_once & ~confirmed
            self._clear_once = clear & ~confirmed
            clear = confirmed
        return state ^ clear

    def _overcharge_over(self, cell_mv: float, vm_mv: float) -> bool:
        part = self.part
        if vm_mv > part.discharge_overcurrent_mv:  # a load draws through the body diode
            return cell_mv < part.overcharge_mv
        if vm_mv < part.charge_overcurrent_mv and part.charger_holds_overcharge:
            return False
        return cell_mv < part.overcharge_release_mv

    def _recovered(self, cell_mv: float, vm_mv: float) -> bool:
        part = self.part
        if vm_mv <= part.charge_overcurrent_mv:  # a charger
            return cell_mv > part.overdischarge_mv
        if cell_mv <= part.overdischarge_release_mv:
            return False
        if part.sleep == SLEEPS_ABOVE_HALF:
            return 2 * vm_mv < cell_mv
        return part.sleep != SLEEPS_NEAR_CELL or vm_mv < part.discharge_overcurrent_mv

    def _sleepy(self, cell_mv: float, vm_mv: float) -> bool:
        sleep = self.part.sleep
        if sleep == SLEEPS_ABOVE_HALF:
            return 2 * vm_mv > cell_mv
        return sleep == SLEEPS_NEAR_CELL and cell_mv - vm_mv < _NEAR_CELL_MV

    def _too_empty(self, cell_mv: float, vm_mv: float) -> bool:
        part = self.part
        if part.zero_volt_charging:
            return cell_mv < _OPERATING_MV and cell_mv - vm_mv < part.zero_volt_mv
        return cell_mv < part.zero_volt_mv

    def _limits_charging(self, cell_mv: float) -> bool:
        """Reviving an empty cell goes before the charge current limit."""
        part = self.part
        if part.charge_overcurrent_us is None:
            return False
        return not (part.zero_volt_charging and cell_mv < part.overdischarge_mv)


def _armed(state: int) -> int:
    """The detectors that run in this state. With a gate off, vm says nothing about current."""
    if not state:
        return OVERCHARGE | OVERDISCHARGE | _CURRENT_FAULTS
    return 0 if state & ASLEEP else (OVERCHARGE | OVERDISCHARGE) & ~state
