# ruff: noqa: F821
# mypy: ignore-errors
"""Starts two PIO state machines that own the gate pins, and turn them off with no CPU involved.

The guard compares each sample of the current with the short circuit threshold, and cuts the discharge gate.
The dead-man timer cuts both gates when the tick stops feeding it. Together they fill PIO 0.
Inside the two programs, the names are those of MicroPython's PIO assembler.
"""

from machine import Pin
from rp2 import PIO, StateMachine, asm_pio

from cellguard.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FRAME_US = const(8)
# Instructions that the CPU has a state machine execute.
_PULL = const(0x8080)
_MOV_ISR_OSR = const(0xA0C7)


def start(gates: "dict[str, int]", short_count: int, short_us: int, hang_cycles: int) -> "tuple[Any, ...]":
    """Both gates are off, and the guard has no pin yet. Gives PIO 0, the machines and their programs."""
    programs = _guard_program(short_count), _dead_man_program()
    guard = StateMachine(0, programs[0])
    # A short begins half a frame before its first sample, on average, and is cut 1 us after its last.
    guard.put((short_us - 1) // _FRAME_US)
    guard.exec(_PULL)
    guard.exec(_MOV_ISR_OSR)
    dead_man = StateMachine(1, programs[1], set_base=Pin(gates["discharge"]), out_base=Pin(gates["charge"]))
    dead_man.put(hang_cycles - 3)  # it takes three more cycles to cut both pins
    dead_man.exec(_PULL)
    guard.active(1)
    dead_man.active(1)
    return PIO(0), (guard, dead_man), programs


def pin_words(chip: str, gates: "dict[str, int]") -> "list[int]":
    """The addresses of the two pins' control registers, and the guard's PINCTRL while it is armed."""
    controls = 0x40014004 if chip == "rp2040" else 0x40028004
    return [
        controls + 8 * gates["charge"],
        controls + 8 * gates["discharge"],
        1 << 26 | gates["discharge"] << 5,
    ]


def _guard_program(short_count: int) -> "Any":
    """Cuts the `set` pin after ISR + 1 samples in a row at `short_count` or above.

    PIO cannot compare numbers, so the threshold is written into the program: the first bit, from the top,
    in which a sample differs from it decides. Ten of the twelve bits fit beside the dead-man timer.
    """
    threshold = min((short_count + 16) >> 5, 1023)

    @asm_pio(out_shiftdir=PIO.SHIFT_LEFT)
    def program() -> None:
        label("below")
        mov(y, isr)
        label("next")
        pull()
        out(null, 20)
        for bit in range(9, -1, -1):
            out(x, 1)
            if threshold >> bit & 1:
                jmp(not_x, "below")
            else:
                jmp(x_dec, "above")
        label("above")
        jmp(y_dec, "next")
        set(pins, 0)
        irq(0)

    return program


def _dead_man_program() -> "Any":
    """Cuts the `set` pin and the `out` pin when X counts down to zero. The tick keeps topping X up."""

    @asm_pio(set_init=PIO.OUT_LOW, out_init=PIO.OUT_LOW)
    def program() -> None:
        mov(x, osr)
        label("wait")
        jmp(x_dec, "wait")
        set(pins, 0)
        mov(pins, null)
        irq(1)

    return program
