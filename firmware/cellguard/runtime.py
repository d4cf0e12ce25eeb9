"""The tick: read, scale, check the sensors, step the protector, drive the gates, prove it is alive.

Everything that `tick` reaches may run in a hard interrupt, so none of it allocates, prints or writes flash.
"""

from cellguard.compat import const, ticks_us
from cellguard.drivers import ADC_FAILED, SHORT_CUT, STALL_CUT
from cellguard.protector import ASLEEP, CHARGE_OFF, DISCHARGE_OFF, PULL_NONE, SENSOR_FAULT, STOPPED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellguard.drivers.interface import Driver
    from cellguard.eventqueue import EventQueue
    from cellguard.protector import Protector
    from cellguard.sensors import SensorCheck

# Copies of TICKS_MASK and COUNT_BITS: MicroPython folds a constant only in its own module.
_TICKS_MASK = const(0x3FFFFFFF)
_COUNT_BITS = const(15)
_SETTLE_TICKS = const(3)
# With a gate off only the slow detectors run, so the tick can skip some turns.
_TRIPPED_GAP_US = const(3_500)
_ASLEEP_GAP_US = const(7_500)
_LONGEST_COAST_US = const(250_000)


class Runtime:
    """Joins a driver to a protector. `cellguard.startup` builds one."""

    def __init__(
        self,
        driver: "Driver",
        protector: "Protector",
        sensors: "SensorCheck",
        queue: "EventQueue",
        scales: "tuple[int, ...]",
        bands: "dict[int, tuple[int, ...]]",
        idle_pull: int,
    ) -> None:
        """scales: span and bias of cell, vm and sense.
        bands: for what the protector has pending, the lowest and highest count of each that changes nothing.
        """
        self.driver = driver
        self.protector = protector
        self.sensors = sensors
        self.state = STOPPED
        self.cell_mv = self.vm_mv = self.sense_mv = 0
        self.error: BaseException | None = None  # what stopped the tick
        self.last_tick_us = 0
        self.longest_gap_us = 0  # between two ticks with both gates on
        self.longest_step_us = 0  # from the start of a tick to the gates
        self._queue = queue
        self._scales = scales
        self._bands = bands
        self._band = bands[0]
        self._idle_pull = idle_pull
        self._reported = STOPPED
        self._burst_gap_us = driver.tick_us * 5 // 8
        self._least_gap_us = _TICKS_MASK
        self._coast_us = 0  # for this long, readings inside the band need no step
        self._settling = 0

    def resume(self) -> None:
        """Start ticking. The first valid reading turns the gates on."""
        self.last_tick_us = ticks_us()
        self._coast_us = 0
        self._least_gap_us = self._burst_gap_us
        self.driver.resume(self.tick)

    def pause(self) -> None:
        """Both gates off and no more ticks. The protector keeps its latches."""
        self._least_gap_us = _TICKS_MASK  # a queued tick must not turn the gates on again
        self.driver.pause()
        self.state = STOPPED

    def tick(self, _timer: object = None) -> None:
        try:
            now_us = ticks_us()
            gap_us = (now_us - self.last_tick_us) & _TICKS_MASK
            if gap_us <= self._least_gap_us:  # missed ticks arrive in a burst, with nothing new to read
                return
            self.last_tick_us = now_us
            if gap_us > self.longest_gap_us and not self.state:
                self.longest_gap_us = gap_us
            driver = self.driver
            trouble = driver.read()
            self._coast_us = coast_us = self._coast_us - gap_us
            if coast_us > 0 and not trouble:
                # Nearly every tick ends here, at a third of the cost of a step that would change nothing.
                cell, vm, sense = driver.counts
                cell_low, cell_high, vm_low, vm_high, sense_low, sense_high = self._band
                if (
                    cell_low <= cell <= cell_high
                    and vm_low <= vm <= vm_high
                    and sense_low <= sense <= sense_high
                ):
                    driver.feed()
                    return
            self._step(now_us, trouble)
            driver.feed()
            return  # from inside the try: leaving it by a jump is one more place for Ctrl-C to land
        except BaseException as error:
            self._least_gap_us = _TICKS_MASK
            self.error = error
            self.state = STOPPED
            self.driver.cut()

    def scale(self) -> None:
        """Bring `cell_mv`, `vm_mv` and `sense_mv` up to the latest reading."""
        cell, vm, sense = self.driver.counts
        cell_span, cell_bias, vm_span, vm_bias, sense_span, sense_bias = self._scales
        self.cell_mv = (cell * cell_span + cell_bias) >> _COUNT_BITS
        self.vm_mv = (vm * vm_span + vm_bias) >> _COUNT_BITS
        self.sense_mv = (sense * sense_span + sense_bias) >> _COUNT_BITS

    def _step(self, now_us: int, trouble: int) -> None:
        self.scale()
        protector, sensors, state = self.protector, self.sensors, self.state
        cell_mv, vm_mv, sense_mv = self.cell_mv, self.vm_mv, self.sense_mv
        if trouble & ADC_FAILED:  # the guard, too, may have been given the wrong channel
            sensors.adc_failed(now_us)
        else:
            if trouble & SHORT_CUT:
                protector.short_detected()
            sensors.check(now_us, cell_mv, vm_mv, sense_mv, state)

        if sensors.cause or trouble & STALL_CUT:
            wanted = protector.state & ~STOPPED | (SENSOR_FAULT if sensors.cause else STOPPED)
        elif state and sensors.doubtful:
            wanted = state
        else:
            if state or (self._settling and self._still_settling()):
                sense_mv = 0  # this is not a current
            protector.step(now_us, cell_mv, vm_mv, sense_mv)
            wanted = protector.state
        if wanted != state:
            self._enter(wanted)

        self._plan(now_us)

    def _plan(self, now_us: int) -> None:
        """Decide how much the next ticks may leave out."""
        state, sensors = self.state, self.sensors
        pending = -1 if sensors.doubtful or self._settling or state & STOPPED else self.protector.pending()
        self._coast_us = 0
        self._least_gap_us = self._burst_gap_us
        if state:
            if not pending:
                self._least_gap_us = _ASLEEP_GAP_US if state & ASLEEP else _TRIPPED_GAP_US
        elif pending in self._bands and sensors.calm:
            self._band = self._bands[pending]
            self._coast_us = (self.protector.remaining_us(now_us) or 0) if pending else _LONGEST_COAST_US

    def _still_settling(self) -> bool:
        """vm takes a moment to fall after a gate turns on. Arm the guard once it has, or should have."""
        self._settling = self._settling - 1 if self.sense_mv > self.protector.part.short_circuit_mv else 0
        if not self._settling:
            self.driver.drive(True, True, PULL_NONE, True)
        return self._settling > 0

    def _enter(self, state: int) -> None:
        driver = self.driver
        if state:
            self._settling = 0
            # In a sensor fault, a pull would make an open vm input look sound.
            pull = PULL_NONE if state & SENSOR_FAULT else self.protector.pull or self._idle_pull
            driver.drive(not state & CHARGE_OFF, not state & DISCHARGE_OFF, pull, False)
        else:
            self._settling = _SETTLE_TICKS if self.sense_mv > self.protector.part.short_circuit_mv else 0
            driver.rest(False)  # the guard counts samples, so they must be back at full rate
            driver.drive(True, True, PULL_NONE, not self._settling)
        self.longest_step_us = max(self.longest_step_us, (ticks_us() - self.last_tick_us) & _TICKS_MASK)
        driver.rest(state & ASLEEP != 0)
        self.state = state
        if state != self._reported:  # coming back from a pause is no news
            self._reported = state
            cause = "the tick was held up" if state & STOPPED else self.sensors.cause
            self._queue.put(state, self.cell_mv, self.vm_mv, self.sense_mv, cause)
