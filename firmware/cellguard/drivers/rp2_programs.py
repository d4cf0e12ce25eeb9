# ruff: noqa: F821
# mypy: ignore-errors
"""The two PIO programs. Inside them, the names are those of MicroPython's PIO assembler."""

from rp2 import PIO, asm_pio


def guard_program(short_code: int) -> object:
    """Cuts the `set` pin after ISR + 1 samples in a row at `short_code` or above.

    PIO cannot compare numbers, so the threshold is written into the program: the first bit, from the top,
    in which a sample differs from it decides. Ten of the twelve bits fit beside the dead-man timer.
    """
    threshold = min((short_code + 2) >> 2, 1023)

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


def dead_man_program() -> object:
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
