"""Two PIO state machines that own the gate pins, and turn them off with no CPU involved.

The guard compares each sample of the current with the short circuit threshold, and cuts the discharge gate.
The dead-man timer cuts both gates when the tick stops feeding it. Together they fill PIO 0.
"""

import micropython
from machine import Pin, mem32
from rp2 import PIO, StateMachine

from cellguard.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellguard.drivers.viper import ptr32

_DEAD_MAN_HZ = const(25_600)  # 32 rounds of 32 cycles make 40 ms

# Registers of PIO 0, in words. They are the same on both chips.
_FDEBUG = const(2)
_TXF0 = const(4)
_IRQ = const(12)
_SM1_INSTR = const(60)
_FDEBUG_TXOVER0 = const(1 << 16)
_SM0_PINCTRL_ADDRESS = 0x502000DC

# Instructions that the CPU has a state machine execute.
_PULL = const(0x8080)
_MOV_ISR_OSR = const(0xA0C7)
_MOV_Y_ISR = const(0xA046)
_SET_PINS = const(0xE000)
_MOV_PINS_0 = const(0xA003)
_MOV_PINS_1 = const(0xA00B)
_SET_X = const(0xE020)
_IRQ_CLEAR_0 = const(0xC040)


class Guard:
    sample_address = 0x50200000 + 4 * _TXF0

    def __init__(self, gates: "dict[str, int]", short_code: int, samples: int) -> None:
        """A short is `samples` ADC codes in a row at `short_code` or above."""
        from cellguard.drivers.rp2_programs import dead_man_program, guard_program

        self._gates = gates
        self._armed_pins = 1 << 26 | gates["discharge"] << 5  # `set` drives one pin, this one
        self._watched = 0
        self.count_for_slow_clock(False)
        self._programs = (guard_program(short_code), dead_man_program())
        self._guard = StateMachine(0, self._programs[0])
        self._guard.put(samples - 1)
        self._guard.exec(_PULL)
        self._guard.exec(_MOV_ISR_OSR)
        self._dead_man = StateMachine(
            1,
            self._programs[1],
            freq=_DEAD_MAN_HZ,
            set_base=Pin(gates["discharge"]),
            out_base=Pin(gates["charge"]),
        )
        self.drive(False, False, False)
        self._guard.active(1)
        self._dead_man.active(1)

    def drive(self, charge: bool, discharge: bool, armed: bool) -> None:
        # The guard always runs; disarmed, it has no pin to drive and its flag is ignored.
        if armed:
            self._guard.exec(_MOV_Y_ISR)
            self._guard.exec(_IRQ_CLEAR_0)
        mem32[_SM0_PINCTRL_ADDRESS] = self._armed_pins if armed else 0
        self._watched = 0b111 if armed else 0b110
        self._dead_man.exec(_SET_PINS | discharge)
        self._dead_man.exec(_MOV_PINS_1 if charge else _MOV_PINS_0)

    @micropython.viper
    def poll(self) -> int:
        """The programs' IRQ flags, as SHORT_CUT and STALL_CUT; ADC_FAILED if the guard takes no samples."""
        pio = ptr32(0x50200000)
        flags = pio[_IRQ] & 0b11
        if pio[_FDEBUG] & _FDEBUG_TXOVER0:
            pio[_FDEBUG] = _FDEBUG_TXOVER0
            flags |= 0b100
        if not flags:
            return 0
        pio[_IRQ] = flags & 0b11
        return flags & int(self._watched)

    @micropython.viper
    def feed(self) -> bool:  # viper has no `None` to annotate
        ptr32(0x50200000)[_SM1_INSTR] = int(self._feed)
        return True

    def count_for_slow_clock(self, slow: bool) -> None:
        self._feed = _SET_X | (10 if slow else 31)

    def close(self) -> None:
        for gpio in self._gates.values():
            Pin(gpio, Pin.OUT, value=0)
        self._guard.active(0)
        self._dead_man.active(0)
        for program in self._programs:
            PIO(0).remove_program(program)
