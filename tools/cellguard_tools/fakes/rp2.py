"""What the RP2's DMA and PIO do, in place of the two modules that program them (the emulator runs those)."""

from types import SimpleNamespace
from typing import Any

from cellguard.drivers import SHORT_CUT, STALL_CUT
from cellguard_tools.fakes.clock import Countdown
from cellguard_tools.fakes.cpu import Cpu
from cellguard_tools.fakes.hardware import Comparator, Hardware
from cellguard_tools.fakes.machine import write_pin

_FRAME_US = 8
_RING_FRAMES = 32
_READ_US = 500  # from the middle of the ring to the gates, as measured on the emulator
_DEAD_MAN_ROUND_US = 1250


class Sampler:
    def __init__(self, hardware: Hardware, cpu: Cpu, gpios: list[int]) -> None:
        nodes = {channel.gpio: node for node, channel in hardware.board.adc.items()}
        self._nodes = [nodes[gpio] for gpio in gpios]
        self._hardware, self._cpu = hardware, cpu
        self._slipped = False

    def read(self, counts: list[int]) -> bool:
        self._cpu.spend(_READ_US)
        self._slipped |= self._hardware.adc_stalled
        if not self._slipped:
            means = {node: self._hardware.convert(node, _RING_FRAMES) for node in dict.fromkeys(self._nodes)}
            counts[:] = [int(8 * means[node]) for node in self._nodes]
        return not self._slipped

    def restart(self) -> None:
        self._slipped = False

    def slow(self, slow: bool) -> None:
        self._hardware.adc_slow = slow

    def close(self) -> None:
        self.slow(False)


class Guard:
    sample_address = 0

    def __init__(
        self, hardware: Hardware, cpu: Cpu, gates: dict[str, int], short_code: int, samples: int
    ) -> None:
        self._hardware, self._cpu, self._gates = hardware, cpu, gates
        self._armed = False
        self._flags = 0
        self._rounds = 32
        self._dead_man = Countdown(cpu.clock, lambda: self._cut(STALL_CUT, "charge", "discharge"))
        node = "sense" if "sense" in hardware.board.adc else "vm"
        threshold = (short_code + 2) & ~3  # it compares ten bits

        def above() -> bool:
            return (
                self._armed
                and not hardware.adc_stalled
                and hardware.adc.code(node, hardware.nodes[node]) >= threshold
            )

        self._comparator = hardware.comparators["guard"] = Comparator(
            cpu.clock,
            above,
            lambda: samples * _FRAME_US - cpu.clock.now_us % _FRAME_US,
            lambda: self._cut(SHORT_CUT, "discharge"),
        )

    def _cut(self, flag: int, *gates: str) -> None:
        if self._cpu.alive:  # any reset stops PIO
            self._flags |= flag
            for gate in gates:
                self._hardware.set_pin(self._gates[gate], False)

    def drive(self, charge: bool, discharge: bool, armed: bool) -> None:
        def arm() -> None:
            self._armed = armed
            self._flags &= ~SHORT_CUT
            self._comparator.look()

        self._cpu.clock.after(self._cpu.spent_us, arm)
        write_pin(self._hardware, self._cpu, self._gates["discharge"], discharge)
        write_pin(self._hardware, self._cpu, self._gates["charge"], charge)

    def poll(self) -> int:
        flags, self._flags = self._flags, 0
        return flags

    def feed(self) -> None:
        slowed = self._hardware.full_clock_hz / self._hardware.clock_hz
        self._dead_man.start(round(self._rounds * _DEAD_MAN_ROUND_US * slowed))

    def count_for_slow_clock(self, slow: bool) -> None:
        self._rounds = 11 if slow else 32

    def close(self) -> None:
        self._dead_man.stop()


def rp2_modules(hardware: Hardware, cpu: Cpu) -> dict[str, Any]:
    return {
        "cellguard.drivers.rp2_adc": SimpleNamespace(
            FRAME_US=_FRAME_US, Sampler=lambda _chip, gpios, _address: Sampler(hardware, cpu, gpios)
        ),
        "cellguard.drivers.rp2_guard": SimpleNamespace(
            Guard=lambda *arguments: Guard(hardware, cpu, *arguments)
        ),
    }
