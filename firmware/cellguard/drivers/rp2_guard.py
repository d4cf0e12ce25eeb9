"""Two PIO state machines that own the gate pins, and turn them off with no CPU involved.

The guard compares each sample of the current with the short circuit threshold, and cuts the discharge gate.
The dead-man timer cuts both gates when the tick stops feeding it. Together they fill PIO 0.
"""

from array import array

import micropython
from machine import Pin
from rp2 import PIO, StateMachine
from uctypes import addressof

from cellguard.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellguard.compat import ptr32

_DEAD_MAN_KHZ = const(25)
_IO_BANK0 = {"rp2040": 0x40014000, "rp2350": 0x40028000}
_PIN_TO_PIO0 = const(6)  # a pin's control register, with nothing overridden
# Copies: MicroPython folds a constant only in its own module.
_ADC_FAILED = const(4)
_PIN_TAKEN = const(8)

# Registers of PIO 0, in words. They are the same on both chips.
_FDEBUG = const(2)
_TXF0 = const(4)
_IRQ = const(12)
_SM0_INSTR = const(54)
_SM0_PINCTRL = const(55)
_SM1_INSTR = const(60)
_FDEBUG_TXOVER0 = const(1 << 16)

# Instructions that the CPU has a state machine execute.
_PULL = const(0x8080)
_MOV_ISR_OSR = const(0xA0C7)
_MOV_Y_ISR = const(0xA046)
_SET_PINS = const(0xE000)
_MOV_PINS_0 = const(0xA003)
_MOV_PINS_1 = const(0xA00B)
_MOV_X_OSR = const(0xA027)
_IRQ_CLEAR_0 = const(0xC040)

# The words at `job`.
_ARMED = const(0)
_CHARGE_CONTROL = const(1)
_DISCHARGE_CONTROL = const(2)
_ARMED_PINS = const(3)


class Guard:
    sample_address = 0x50200000 + 4 * _TXF0

    def __init__(
        self, chip: str, gates: "dict[str, int]", short_code: int, samples: int, hang_ms: int
    ) -> None:
        """A short is `samples` ADC codes in a row at `short_code` or above."""
        from cellguard.drivers.rp2_programs import dead_man_program, guard_program

        self._gates = gates
        controls = [_IO_BANK0[chip] + 8 * gates[name] + 4 for name in ("charge", "discharge")]
        armed_pins = 1 << 26 | gates["discharge"] << 5  # `set` drives one pin, this one
        self._words = array("I", [0] + controls + [armed_pins])
        self.job = addressof(self._words)
        self._programs = (guard_program(short_code), dead_man_program())
        self._guard = StateMachine(0, self._programs[0])
        self._guard.put(samples - 1)
        self._guard.exec(_PULL)
        self._guard.exec(_MOV_ISR_OSR)
        self._dead_man = StateMachine(
            1,
            self._programs[1],
            freq=1000 * _DEAD_MAN_KHZ,
            set_base=Pin(gates["discharge"]),
            out_base=Pin(gates["charge"]),
        )
        self._dead_man.put(hang_ms * _DEAD_MAN_KHZ - 3)  # it takes three more cycles to cut both pins
        self._dead_man.exec(_PULL)
        self.drive(False, False, False)
        self._guard.active(1)
        self._dead_man.active(1)

    @micropython.viper
    def drive(self, charge: bool, discharge: bool, armed: bool) -> object:
        pio = ptr32(0x50200000)
        job = ptr32(self.job)
        if not (armed and job[_ARMED]):  # or it may be timing a short, or have just cut one
            # The guard always runs; disarmed, it has no pin to drive and its flag is ignored.
            if armed:
                pio[_SM0_INSTR] = _MOV_Y_ISR
                pio[_SM0_INSTR] = _IRQ_CLEAR_0
            job[_ARMED] = int(armed)
            pio[_SM0_PINCTRL] = job[_ARMED_PINS] if armed else 0
            pio[_SM1_INSTR] = _SET_PINS | int(discharge)
        pio[_SM1_INSTR] = _MOV_PINS_1 if charge else _MOV_PINS_0
        return None

    def close(self) -> None:
        for gpio in self._gates.values():
            Pin(gpio, Pin.OUT, value=0)
        self._guard.active(0)
        self._dead_man.active(0)
        for program in self._programs:
            PIO(0).remove_program(program)


@micropython.viper
def poll(address: int) -> int:
    """Feed the dead-man timer, and return the bits of a driver's `read`. A tick that fails is the last."""
    pio = ptr32(0x50200000)
    job = ptr32(address)
    pio[_SM1_INSTR] = _MOV_X_OSR
    flags = pio[_IRQ] & 0b11  # the programs raise these as SHORT_CUT and STALL_CUT
    if flags:
        pio[_IRQ] = flags
        flags &= 0b10 | job[_ARMED]
    if pio[_FDEBUG] & _FDEBUG_TXOVER0:  # the guard takes no samples
        pio[_FDEBUG] = _FDEBUG_TXOVER0
        flags |= _ADC_FAILED
    charge = ptr32(job[_CHARGE_CONTROL])
    discharge = ptr32(job[_DISCHARGE_CONTROL])
    if charge[0] != _PIN_TO_PIO0 or discharge[0] != _PIN_TO_PIO0:
        charge[0] = _PIN_TO_PIO0
        discharge[0] = _PIN_TO_PIO0
        flags |= _PIN_TAKEN
    return int(flags)
