"""The ESP32 family."""

import errno
from types import SimpleNamespace
from typing import Any

from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.fakes.adc import CODES
from cellguard_tools.fakes.chip import Chip
from cellguard_tools.fakes.cpu import Cpu
from cellguard_tools.fakes.hardware import Hardware
from cellguard_tools.fakes.machine import BasePin
from cellguard_tools.fakes.memory import Bus

_TIMERS = {"esp32": 4, "esp32s3": 4, "esp32c3": 2}
_CAUSES = {"power_on": 1, "reset": 2, "watchdog": 3, "soft_reset": 5}
_READ_US = 70  # with its share of the Python around it


class Esp32Chip(Chip):
    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        self.hardware_timers = _TIMERS[hardware.board.chip]
        self.bus = Bus(0x3FC80000)

    def reset(self, cause: str) -> None:
        self.hardware.reset(cause)

    def start(self, cpu: Cpu, soft: bool) -> dict[str, dict[str, Any]]:
        self.cpu, hardware = cpu, self.hardware
        chip = CHIPS[hardware.board.chip]
        nodes = {channel.gpio: node for node, channel in hardware.board.adc.items()}

        class Pin(BasePin):
            IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2

            def __init__(
                self, gpio: int, mode: int = -1, pull: int = -1, *, value: int | None = None
            ) -> None:
                self.gpio = gpio
                if gpio not in chip.pins:
                    raise ValueError("invalid pin")
                if mode == self.OUT and gpio in chip.input_only:
                    raise ValueError("pin can only be input")
                if value is not None:
                    self.value(value)

            def _read(self) -> int:
                return int(hardware.levels.get(self.gpio, False))

            def _write(self, level: bool) -> None:
                cpu.spend(0)
                hardware.drive(self.gpio, level, cpu.spent_us if cpu.in_callback else 0)

        class ADC:
            ATTN_11DB = 3

            def __init__(self, pin: Any, *, atten: int = ATTN_11DB) -> None:
                if pin.gpio not in chip.adc_pins:
                    raise ValueError("invalid pin")
                self._node = nodes.get(pin.gpio)

            def _code(self) -> int:
                cpu.spend(_READ_US)
                if hardware.adc_stalled:
                    raise OSError(errno.ETIMEDOUT, "ETIMEDOUT")
                hardware.raise_adc_error()
                return hardware.adc.code(self._node, hardware.nodes[self._node]) if self._node else 0

            def read_u16(self) -> int:
                code = self._code()
                return code << 4 | code >> 8

            def read_uv(self) -> int:
                return round(self._code() * 3300 / CODES) * 1000  # whole millivolts, as on the chip

        def start_watchdog(_number: int = 0, timeout: int = 5000) -> SimpleNamespace:
            cpu.spend(0)
            hardware.watchdog.start(timeout * 1000)
            return SimpleNamespace(feed=lambda: hardware.watchdog.start(timeout * 1000))

        members = {"Pin": Pin, "ADC": ADC, "WDT": start_watchdog}
        members |= {"reset_cause": lambda: _CAUSES["soft_reset" if soft else hardware.reset_cause]}
        return {"machine": members | {"PWRON_RESET": 1, "HARD_RESET": 2, "WDT_RESET": 3, "SOFT_RESET": 5}}
