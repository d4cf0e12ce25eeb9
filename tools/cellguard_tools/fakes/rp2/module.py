"""MicroPython's `rp2` module. Its classes do to the registers what the port's C does."""

import errno
from typing import TYPE_CHECKING, Any

from cellguard_tools.fakes.memory import WORD, field
from cellguard_tools.fakes.rp2 import layout
from cellguard_tools.fakes.rp2.assembler import PIOASMError, Program, asm_pio, asm_pio_encode
from cellguard_tools.fakes.rp2.dma import CHANNEL_BYTES, UNPACED
from cellguard_tools.fakes.rp2.gpio import FUNCTION_PIO0
from cellguard_tools.fakes.rp2.pio import CTRL, FDEBUG, INSTR_MEM, RXF, TXF
from cellguard_tools.fakes.rp2.statemachine import INSTRUCTIONS

if TYPE_CHECKING:
    from cellguard_tools.fakes.rp2.chip import Rp2Chip

_DMA_OFFSETS = {"read": 0x00, "write": 0x04, "count": 0x08, "ctrl": 0x10}
_DMA_DEFAULTS = {"enable": 1, "size": 2, "inc_read": 1, "inc_write": 1, "treq_sel": UNPACED, "irq_quiet": 1}
_CLOSED = 0xFF
_PIN_FIELDS = {"out": (0, 20), "set": (5, 26), "sideset": (10, 29)}  # of the base and count in PINCTRL
_SHIFT_FIELDS = {"in_shiftdir": (18, 1), "out_shiftdir": (19, 1), "push_thresh": (20, 5)}
_SHIFT_FIELDS |= {"pull_thresh": (25, 5)}
_POLL_US = 10


def _with_field(value: int, shift: int, width: int, content: int) -> int:
    mask = (1 << width) - 1 << shift
    return value & ~mask | content << shift & mask


def _dma_class(chip: "Rp2Chip") -> type:
    dma, places = chip.dma, chip.layout.dma_control
    claimed: set[int] = set()

    def register(name: str) -> Any:
        def write(self: Any, value: Any) -> None:
            if hasattr(value, "fifo_address"):
                value = value.fifo_address(TXF if name == "write" else RXF)
            number = value if isinstance(value, int) else chip.bus.address_of(value)
            dma.write(self._offset(name), number & WORD)

        return property(lambda self: dma.read(self._offset(name)), write)

    class DMA:
        read, write, count, ctrl = map(register, _DMA_OFFSETS)

        def __init__(self) -> None:
            free = set(range(len(dma.channels))) - claimed
            if not free:
                raise OSError(errno.EBUSY, "EBUSY")
            self.channel = min(free)
            claimed.add(self.channel)

        def _offset(self, name: str) -> int:
            if self.channel == _CLOSED:
                raise ValueError("channel closed")
            return CHANNEL_BYTES * self.channel + _DMA_OFFSETS[name]

        def config(self, *, trigger: bool = False, **registers: Any) -> None:
            if not registers.keys() <= _DMA_OFFSETS.keys():
                raise TypeError("extra keyword arguments given")
            for name, value in registers.items():
                setattr(self, name, value)
            if trigger:
                self.active(True)

        def active(self, on: object = None) -> bool:
            chip.cpu.touch()
            if on:
                dma.write(self._offset("ctrl") - 4, self.ctrl)
            elif on is not None:
                dma.write(chip.layout.dma_abort, 1 << self.channel)
            return bool(field(self.ctrl, *places["busy"]))

        def pack_ctrl(self, *, default: int | None = None, **fields: int) -> int:
            if default is None:
                fields = _DMA_DEFAULTS | {"chain_to": self.channel} | fields
            value = default or 0
            for name, content in fields.items():
                if name not in places:
                    raise TypeError(name)
                if content >> places[name][1]:
                    raise ValueError("bad field value")
                if name not in ("busy", "ahb_err"):
                    value = _with_field(value, *places[name], content)
            return value

        @staticmethod
        def unpack_ctrl(value: int) -> dict[str, int]:
            return {name: field(value, *place) for name, place in places.items()}

        def close(self) -> None:
            if self.channel != _CLOSED:
                self.config(ctrl=0, read=0, write=0, count=0)
                self.active(False)
                claimed.remove(self.channel)
                self.channel = _CLOSED

    return DMA


def _pio_class(chip: "Rp2Chip") -> type:
    used = [0] * len(chip.pios)  # a bit for each instruction

    class PIO:
        IN_LOW, IN_HIGH, OUT_LOW, OUT_HIGH = range(4)
        SHIFT_LEFT, SHIFT_RIGHT = range(2)
        JOIN_NONE, JOIN_TX, JOIN_RX = range(3)

        def __init__(self, number: int) -> None:
            if not 0 <= number < len(chip.pios):
                raise ValueError("invalid PIO")
            self._number = number

        def add_program(self, program: Program) -> None:
            number, mask = self._number, (1 << len(program.words)) - 1
            places = range(INSTRUCTIONS - len(program.words), -1, -1)
            offset = next((place for place in places if not used[number] & mask << place), None)
            if offset is None:
                raise OSError(errno.ENOMEM, "ENOMEM")
            used[number] |= mask << offset
            program.offsets[number] = offset
            for address, word in enumerate(program.words, offset):
                chip.pios[number].write(INSTR_MEM + 4 * address, word if word >> 13 else word + offset)

        def remove_program(self, program: Program | None = None) -> None:
            if program is None:
                used[self._number] = 0
            elif self._number in program.offsets:
                used[self._number] &= ~((1 << len(program.words)) - 1 << program.offsets.pop(self._number))
            else:
                raise ValueError("prog not in instruction memory")

    return PIO


def _state_machine_class(chip: "Rp2Chip", pio_class: type) -> type:
    starts: dict[int, int] = {}

    class StateMachine:
        def __init__(self, number: int, *arguments: Any, **options: Any) -> None:
            if not 0 <= number < 4 * len(chip.pios):
                raise ValueError("invalid StateMachine")
            self._id, self._block, self._number = number, number // 4, number % 4
            self._pio = chip.pios[self._block]
            self._machine = self._pio.machines[self._number]
            if arguments or options:
                self.init(*arguments, **options)

        def init(self, prog: Program, freq: int = -1, **options: Any) -> None:
            machine = self._machine
            if self._block not in prog.offsets:
                pio_class(self._block).add_program(prog)
            offset = starts[self._id] = prog.offsets[self._block]
            divider = 256 if freq < 0 else freq and chip.hardware.clock_hz * 256 // freq
            if freq > 0 and not 256 <= divider <= 65536 * 256:
                raise ValueError("freq out of range")
            self.active(False)
            machine.tx.clear()
            machine.rx.clear()
            self._pio.write(FDEBUG, 0x01010101 << self._number)
            machine.pinctrl = 0
            self.restart()
            machine.clkdiv = divider << 8 & WORD
            machine.execctrl = prog.execctrl + (offset << 12) + (offset << 7)
            machine.shiftctrl = prog.shiftctrl
            for name, value in options.items():
                if value is not None:
                    self._set_option(prog, name, value)

        def _set_option(self, program: Program, name: str, value: Any) -> None:
            machine, gpio = self._machine, getattr(value, "gpio", value)
            if name in _SHIFT_FIELDS:
                machine.shiftctrl = _with_field(machine.shiftctrl, *_SHIFT_FIELDS[name], value)
            elif name == "jmp_pin":
                machine.execctrl |= gpio << 24
            elif name == "in_base":
                machine.pinctrl |= gpio << 15
            elif (group := name.removesuffix("_base")) in _PIN_FIELDS:
                states, shared = program.pins[group], machine.shared
                count = len(states) + (group == "sideset" and field(machine.execctrl, 30, 1))
                machine.pinctrl |= gpio << _PIN_FIELDS[group][0] | count << _PIN_FIELDS[group][1]
                for pin, state in enumerate(states, gpio):
                    shared.pins = _with_field(shared.pins, pin, 1, state)
                    shared.directions = _with_field(shared.directions, pin, 1, state >> 1)
                    chip.gpio.select(pin, FUNCTION_PIO0 + self._block)
            else:
                raise TypeError("extra keyword arguments given")

        def active(self, on: object = None) -> bool:
            if on is not None:
                self._pio.enable(_with_field(self._pio.read(CTRL), self._number, 1, bool(on)))
            return self._machine.enabled

        def restart(self) -> None:
            self._machine.restart()
            self._pio.force(self._number, starts.get(self._id, 0))

        def exec(self, instruction: int | str) -> None:
            chip.cpu.touch()
            if isinstance(instruction, str):
                optional = bool(field(self._machine.execctrl, 30, 1))
                instruction = asm_pio_encode(instruction, self._machine.pinctrl >> 29, optional)
            self._pio.force(self._number, instruction)

        def put(self, value: Any, shift: int = 0) -> None:
            for word in [value] if isinstance(value, int) else value:
                self._wait(lambda: len(self._machine.tx) < self._machine.tx_depth)
                self._pio.put(self._number, word << shift & WORD)

        def get(self, buffer: None = None, shift: int = 0) -> int:
            self._wait(lambda: self._machine.rx)
            return self._machine.rx.popleft() >> shift

        def tx_fifo(self) -> int:
            return len(self._machine.tx)

        def rx_fifo(self) -> int:
            return len(self._machine.rx)

        def fifo_address(self, first: int) -> int:
            return layout.PIO[self._block] + first + 4 * self._number

        def _wait(self, ready: Any) -> None:
            while not ready():
                if chip.cpu.in_callback:
                    raise NotImplementedError("on the fakes a callback cannot wait for a FIFO")
                chip.cpu.sleep(_POLL_US)

    return StateMachine


def rp2_members(chip: "Rp2Chip") -> dict[str, Any]:
    pio_class = _pio_class(chip)
    return {
        "DMA": _dma_class(chip),
        "PIO": pio_class,
        "StateMachine": _state_machine_class(chip, pio_class),
        "PIOASMError": PIOASMError,
        "asm_pio": asm_pio,
        "asm_pio_encode": asm_pio_encode,
    }
