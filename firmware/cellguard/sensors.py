"""Checks that the readings can be true. An IC needs none; a board with wires and resistors does."""

from cellguard.compat import const
from cellguard.protector import DISCHARGE_OFF, TICKS_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellguard.parts import Part
    from cellguard.scale import Scale

_ADC = const(1)
_CELL_RAIL = const(2)
_VM_RAIL = const(4)
_SENSE_RAIL = const(8)
_COLLAPSE = const(16)
_VM_OPEN = const(32)
_CAUSES = {
    _ADC: "the ADC stopped or lost samples",
    _CELL_RAIL: "the cell input is at a rail",
    _VM_RAIL: "the vm input is at a rail",
    _SENSE_RAIL: "the sense input is at a rail",
    _COLLAPSE: "the cell reading collapsed with no current flowing",
    _VM_OPEN: "the vm input is open, or a FET does not turn on",
}

LIVE_MV = const(1500)  # a real cell takes far longer than _COLLAPSE_US to fall from here
_NOTHING_MV = const(500)  # to here, unless a current drags it down
_COLLAPSE_US = const(50_000)
_AGREE_MV = const(400)  # vm is sense plus the FETs' drop, so never this much nearer to zero
OPEN_MV = const(1200)  # no current, however small, puts this across two FETs that are on
_RAIL_TICKS = const(3)
_OPEN_TICKS = const(20)  # time for vm to settle after a gate turns on
_COLLAPSE_TICKS = const(10)  # time for the filter to follow a cell that rebounds after a short
_RECOVERY_US = const(200_000)


class SensorCheck:
    """Give `check` every reading. While `cause` is not empty, both gates must be off.

    While `doubtful`, a fault is not yet confirmed, and no gate that is off may go on.
    """

    def __init__(self, part: "Part", cell: "Scale", vm: "Scale", sense: "Scale", wired: bool) -> None:
        """wired: the inputs come from a pack, not from knobs that may be turned to their ends."""
        self.cause = ""
        self.doubtful = False
        self._wired = wired
        self._load_mv = part.discharge_overcurrent_mv
        self._cell_high_mv = cell.high_mv
        self._vm_low_mv, self._vm_high_mv = vm.low_mv, vm.high_mv
        self._sense_low_mv, self._sense_high_mv = sense.low_mv, sense.high_mv
        self.calm = False  # the last reading was ordinary, and nothing is pending
        self._fault = 0
        self._since_us = 0
        self._wrong_ticks = 0
        self._was_live = False
        self._fell_us = -1  # when the cell fell under LIVE_MV, while a collapse is still possible
        self._collapse_ticks = 0

    def check(self, now_us: int, cell_mv: int, vm_mv: int, sense_mv: int, state: int) -> None:
        if (
            self.calm
            and LIVE_MV <= cell_mv < self._cell_high_mv
            and self._vm_low_mv < vm_mv < (self._vm_high_mv if state else OPEN_MV)
            and self._sense_low_mv < sense_mv < self._sense_high_mv
        ):
            return
        odd = 0  # inputs outside their ordinary range
        wrong = 0  # and those that cannot be there
        if cell_mv >= self._cell_high_mv:
            odd = wrong = _CELL_RAIL
        elif cell_mv < LIVE_MV:
            odd = _COLLAPSE
        if vm_mv >= self._vm_high_mv:
            odd |= _VM_RAIL
            wrong |= _VM_RAIL
        elif vm_mv <= self._vm_low_mv:
            odd |= _VM_RAIL
            if not state and sense_mv > -_AGREE_MV:  # only an open FET lets a charger pull vm so far
                wrong |= _VM_RAIL
        elif vm_mv >= OPEN_MV and (not state or self._fault):
            odd |= _VM_OPEN
            if not state and sense_mv < self._load_mv:
                wrong |= _VM_OPEN
        if not self._sense_low_mv < sense_mv < self._sense_high_mv:
            odd |= _SENSE_RAIL
            if (sense_mv - vm_mv if sense_mv > 0 else vm_mv - sense_mv) > _AGREE_MV:
                wrong |= _SENSE_RAIL

        self.doubtful = wrong != 0 and self._wired
        if self._fault:
            self._recover(now_us, odd)
        elif self._wired:
            self._wrong_ticks = self._wrong_ticks + 1 if wrong else 0
            if self._wrong_ticks >= (_OPEN_TICKS if wrong == _VM_OPEN else _RAIL_TICKS):
                self._latch(now_us, wrong & -wrong)
            elif self._collapsed(now_us, cell_mv, sense_mv > self._load_mv and not state & DISCHARGE_OFF):
                self._latch(now_us, _COLLAPSE)
        self.calm = not odd and not self._fault

    def adc_failed(self, now_us: int) -> None:
        self._latch(now_us, self._fault or _ADC)

    def _latch(self, now_us: int, fault: int) -> None:
        self._fault = fault
        self.cause = _CAUSES[fault]
        self._since_us = now_us
        self.calm = False

    def _recover(self, now_us: int, odd: int) -> None:
        """Opening the gates changes what is plausible, so only an ordinary reading ends a fault."""
        if odd & self._fault:
            self._since_us = now_us
        elif (now_us - self._since_us) & TICKS_MASK >= _RECOVERY_US:
            self._fault = self._wrong_ticks = self._collapse_ticks = 0
            self.cause = ""

    def _collapsed(self, now_us: int, cell_mv: int, loaded: bool) -> bool:
        live = cell_mv >= LIVE_MV
        if live:
            self._fell_us = -1
        elif self._was_live:
            self._fell_us = now_us
        self._was_live = live
        if self._fell_us >= 0 and cell_mv < _NOTHING_MV and not loaded:
            self._collapse_ticks += 1
        else:
            self._collapse_ticks = 0
            if (now_us - self._fell_us) & TICKS_MASK > _COLLAPSE_US:
                self._fell_us = -1
        return self._collapse_ticks >= _COLLAPSE_TICKS
