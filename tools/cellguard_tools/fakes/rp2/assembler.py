"""`rp2.asm_pio`: a function whose body is PIO assembly becomes a program."""

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, Self

from cellguard_tools.fakes.rp2.statemachine import IN, IRQ, JMP, MOV, OUT, PUSH_PULL, SET, WAIT

_EXEC, _PIN = "exec", 6
_NO_BLOCK, _BLOCK, _IF = 1, 0x21, 0x40
_OPERANDS = {
    **{"pins": 0, "x": 1, "y": 2, "null": 3, "pindirs": 4, "pc": 5, "status": 5, "isr": 6, "osr": 7},
    **{"not_x": 1, "x_dec": 2, "not_y": 3, "y_dec": 4, "x_not_y": 5, "pin": _PIN, "not_osre": 7},
    **{"noblock": _NO_BLOCK, "block": _BLOCK, "iffull": _IF, "ifempty": _IF, "clear": 0x40},
    "gpio": 0,
    "exec": _EXEC,
    "invert": lambda source: source | 0x08,
    "reverse": lambda source: source | 0x10,
    "rel": lambda index: index | 0x10,
}


class PIOASMError(Exception):
    pass


@dataclass
class _Line:
    word: int
    target: object = None  # a label
    cycles: int = 0
    side_value: int | None = None

    def delay(self, cycles: int) -> Self:
        self.cycles = cycles
        return self

    __getitem__ = delay

    def side(self, value: int) -> Self:
        self.side_value = value
        return self


@dataclass
class Program:
    words: "array[int]"
    execctrl: int  # with the wrap counted from the program's start
    shiftctrl: int
    pins: dict[str, tuple[int, ...]]  # the first state of each "out", "set" and "sideset" pin
    offsets: dict[int, int] = field(default_factory=dict)  # where it is loaded, by PIO block


class _Listing:
    def __init__(self) -> None:
        self.lines: list[_Line] = []
        self.labels: dict[object, int] = {}
        self.wrap_bottom = 0
        self.wrap_top: int | None = None

    def names(self) -> dict[str, Any]:
        def word(value: int, target: object = None) -> _Line:
            self.lines.append(_Line(value, target))
            return self.lines[-1]

        def emit(kind: int, place: int, low: int = 0) -> _Line:
            return word(kind << 13 | place << 5 | low)

        def shift(kind: int, place: int, bits: int) -> _Line:
            if not 0 < bits <= 32:
                raise PIOASMError(f"invalid bit count {bits}")
            return emit(kind, place, bits % 32)

        def fifo(direction: int, options: int) -> _Line:
            return emit(PUSH_PULL, direction | bool(options & _IF) << 1 | (options & _BLOCK != _NO_BLOCK))

        def label(name: object) -> None:
            if name in self.labels:
                raise PIOASMError(f"duplicate label {name}")
            self.labels[name] = len(self.lines)

        def wait(level: int, source: object, index: int) -> _Line:
            return emit(WAIT, level << 2 | (0 if source == 0 else 1 if source == _PIN else 2), index)

        return _OPERANDS | {
            "word": word,
            "label": label,
            "wait": wait,
            "wrap_target": lambda: setattr(self, "wrap_bottom", len(self.lines)),
            "wrap": lambda: setattr(self, "wrap_top", len(self.lines) - 1),
            "nop": lambda: emit(MOV, 2, 2),
            "jmp": lambda *given: word(JMP << 13 | (given[0] if given[1:] else 0) << 5, given[-1]),
            "in_": lambda source, bits: shift(IN, source, bits),
            "out": lambda place, bits: shift(OUT, 7 if place == _EXEC else place, bits),
            "push": lambda one=0, other=0: fifo(0, one | other),
            "pull": lambda one=0, other=0: fifo(4, one | other),
            "mov": lambda place, source: emit(MOV, 4 if place == _EXEC else place, source),
            "irq": lambda *given: emit(IRQ, (given[0] if given[1:] else 0) >> 5, given[-1]),
            "set": lambda place, value: emit(SET, place, value),
        }

    def encode(self, line: _Line, side_pins: int, optional: bool) -> int:
        side_bits = side_pins + optional
        if line.cycles > 31 >> side_bits:
            raise PIOASMError("delay too large")
        if line.target is not None and line.target not in self.labels:
            raise PIOASMError(f"unknown label {line.target}")
        word = line.word | line.cycles << 8 | self.labels.get(line.target, 0)
        if line.side_value is None:
            return word
        if not side_pins or line.side_value >> side_pins:
            raise PIOASMError("sideset too large" if side_pins else "no sideset")
        return word | optional << 12 | line.side_value << 13 - side_bits


def _states(given: int | tuple[int, ...] | None) -> tuple[int, ...]:
    return () if given is None else (given,) if isinstance(given, int) else tuple(given)


def asm_pio(
    *,
    out_init: int | tuple[int, ...] | None = None,
    set_init: int | tuple[int, ...] | None = None,
    sideset_init: int | tuple[int, ...] | None = None,
    side_pindir: bool = False,
    in_shiftdir: int = 0,
    out_shiftdir: int = 0,
    autopush: bool = False,
    autopull: bool = False,
    push_thresh: int = 32,
    pull_thresh: int = 32,
    fifo_join: int = 0,
) -> Callable[[FunctionType], Program]:
    pins = {"out": _states(out_init), "set": _states(set_init), "sideset": _states(sideset_init)}
    shiftctrl = fifo_join << 30 | pull_thresh % 32 << 25 | push_thresh % 32 << 20
    shiftctrl |= out_shiftdir << 19 | in_shiftdir << 18 | autopull << 17 | autopush << 16

    def assemble(function: FunctionType) -> Program:
        listing = _Listing()
        # As on a board, the body sees the assembler's names and none of its module's.
        FunctionType(function.__code__, listing.names(), None, function.__defaults__, function.__closure__)()
        lines, side_pins = listing.lines, len(pins["sideset"])
        optional = side_pins > 0 and any(line.side_value is None for line in lines)
        top = len(lines) - 1 if listing.wrap_top is None else listing.wrap_top
        execctrl = optional << 30 | side_pindir << 29 | top << 12 | listing.wrap_bottom << 7
        words = array("H", [listing.encode(line, side_pins, optional) for line in lines])
        return Program(words, execctrl, shiftctrl, pins)

    return assemble


def asm_pio_encode(text: str, sideset_count: int, sideset_opt: bool = False) -> int:
    """sideset_count includes the enable bit."""
    listing = _Listing()
    exec(text, listing.names() | {"jmp": None})
    if len(listing.lines) != 1:
        raise PIOASMError("expecting exactly 1 instruction")
    return listing.encode(listing.lines[0], sideset_count - sideset_opt, sideset_opt)
