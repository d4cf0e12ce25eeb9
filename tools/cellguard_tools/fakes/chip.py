"""What a board asks of its microcontroller."""

from typing import Any

from cellguard_tools.fakes.cpu import Cpu
from cellguard_tools.fakes.hardware import Hardware
from cellguard_tools.fakes.memory import Bus


class Chip:
    """The peripherals, and the part of MicroPython that belongs to this chip's port."""

    bus: Bus
    cpu: Cpu
    hardware_timers = 0
    samples_freely = False  # its ADC looks at the inputs between the ticks too

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware

    def reset(self, cause: str) -> None:
        """Any reset but a soft one."""
        raise NotImplementedError

    def start(self, cpu: Cpu, soft: bool) -> dict[str, dict[str, Any]]:
        """A new interpreter begins. Gives the members of this port's own modules."""
        raise NotImplementedError

    def next_change_us(self, latest_us: int) -> int:
        """No pin will change by itself before this time, while the inputs stay as they are."""
        return latest_us

    def advance(self) -> None:
        """Catch up with the clock. The inputs have not changed since the last call."""
