"""MicroPython's `machine` module, with the rules of the board's own port."""

import errno
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.fakes.adc import CODES
from cellguard_tools.fakes.clock import Alarm
from cellguard_tools.fakes.cpu import Cpu
from cellguard_tools.fakes.hardware import Hardware

_RP2_WATCHDOG = {"rp2040": 0x40058000, "rp2350": 0x400D8000}
_RP2_ADC = {"rp2040": 0x4004C000, "rp2350": 0x400A0000}
_RP2_LONGEST_WATCHDOG_MS = {"rp2040": 8388, "rp2350": 16777}
_ESP32_TIMERS = {"esp32": 4, "esp32s3": 4, "esp32c3": 2}
_RP2_CAUSES = {"power_on": 1, "reset": 3, "watchdog": 3}
_ESP32_CAUSES = {"power_on": 1, "reset": 2, "watchdog": 3, "soft_reset": 5}
_READ_US = 70  # with its share of the Python around it


def write_pin(hardware: Hardware, cpu: Cpu, gpio: int, level: bool) -> None:
    """The pin changes when the code now running gets that far."""
    cpu.spend(0)
    if cpu.in_callback:
        cpu.clock.after(cpu.spent_us, lambda: hardware.set_pin(gpio, level) if cpu.alive else None)
    else:
        hardware.set_pin(gpio, level)


def _pin_class(hardware: Hardware, cpu: Cpu) -> type:
    chip = CHIPS[hardware.board.chip]

    class Pin:
        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2

        def __init__(
            self, gpio: int | str, mode: int = -1, pull: int = -1, *, value: int | None = None
        ) -> None:
            self.gpio = 25 if gpio == "LED" and chip.driver == "rp2" else gpio
            if self.gpio not in chip.pins:
                raise ValueError("invalid pin")
            if mode == self.OUT and gpio in chip.input_only:
                raise ValueError("pin can only be input")
            if value is not None:
                self.value(value)

        def value(self, level: object = None) -> int | None:
            if level is None:
                return int(hardware.levels.get(int(self.gpio), False))
            write_pin(hardware, cpu, int(self.gpio), bool(level))
            return None

        __call__ = value

        def on(self) -> None:
            self.value(1)

        def off(self) -> None:
            self.value(0)

        def toggle(self) -> None:
            self.value(not self.value())

    return Pin


def _adc_class(hardware: Hardware, cpu: Cpu) -> type:
    board = hardware.board
    nodes = {channel.gpio: node for node, channel in board.adc.items()}

    class Adc:
        def __init__(self, pin: Any) -> None:
            if pin.gpio not in CHIPS[board.chip].adc_pins:
                raise ValueError("invalid pin")
            self._node = nodes.get(pin.gpio)

        def _code(self) -> int:
            cpu.spend(_READ_US)
            if hardware.adc_stalled:
                raise OSError(errno.ETIMEDOUT, "ETIMEDOUT")
            return round(hardware.convert(self._node)) if self._node else 0

        def read_u16(self) -> int:
            code = self._code()
            return code << 4 | code >> 8

    class Esp32Adc(Adc):
        ATTN_11DB = 3

        def __init__(self, pin: Any, *, atten: int = ATTN_11DB) -> None:
            super().__init__(pin)

        def read_uv(self) -> int:
            return round(self._code() * 3300 / CODES) * 1000  # whole millivolts, as on the chip

    return Esp32Adc if board.chip in _ESP32_TIMERS else Adc


def _timer_class(hardware: Hardware, cpu: Cpu, report: Callable[[BaseException], None]) -> type:
    timers = _ESP32_TIMERS.get(hardware.board.chip, 0)

    class Timer:
        ONE_SHOT, PERIODIC = 0, 1

        def __init__(self, number: int = -1, **options: Any) -> None:
            if number >= timers:
                raise ValueError("Timer doesn't exist")
            self._alarm = Alarm(None)
            if options:
                self.init(**options)

        def init(
            self,
            *,
            mode: int = PERIODIC,
            freq: float = 0,
            period: int = 1000,
            callback: Callable[[Any], None] = lambda timer: None,
            hard: bool = False,
        ) -> None:
            if hard and timers:
                raise ValueError("hard Timers are not implemented")
            period_us = max(1, round(1e6 / freq) if freq else period * 1000)

            def call() -> None:
                try:
                    callback(self)
                except BaseException as error:
                    report(error)
                    if hard:
                        self.deinit()

            def expire() -> None:
                if cpu.alive:
                    if mode == self.PERIODIC:
                        self._alarm = cpu.clock.after(period_us, expire)
                    cpu.interrupt(call, hard)

            self.deinit()
            self._alarm = cpu.clock.after(period_us, expire)

        def deinit(self) -> None:
            self._alarm.cancel()

    return Timer


class _Registers:
    """`machine.mem32`, for the few RP2 registers that the firmware reaches outside its drivers."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._watchdog = _RP2_WATCHDOG[hardware.board.chip]

    def __getitem__(self, address: int) -> int:
        reason = {"watchdog": 1, "reset": 2}.get(self._hardware.reset_cause, 0)
        return {self._watchdog + 8: reason}[address]

    def __setitem__(self, address: int, value: int) -> None:
        if (address, value) == (self._watchdog + 0x3000, 1 << 30):
            self._hardware.watchdog.stop()
        elif address != _RP2_ADC[self._hardware.board.chip]:
            raise NotImplementedError(f"the fakes have no register at {address:#x}")


def machine_module(
    hardware: Hardware,
    cpu: Cpu,
    report: Callable[[BaseException], None],
    reset: Callable[[str], None],
    soft: bool,
) -> SimpleNamespace:
    """soft: this interpreter began with a soft reset."""
    chip = hardware.board.chip

    def feed() -> None:
        if hardware.watchdog.running:
            hardware.watchdog.start(hardware.watchdog_us)

    def start_watchdog(_number: int = 0, timeout: int = 5000) -> SimpleNamespace:
        cpu.spend(0)
        if timeout > _RP2_LONGEST_WATCHDOG_MS.get(chip, timeout):
            raise ValueError("timeout exceeds the longest")
        hardware.watchdog_us = timeout * 1000
        hardware.watchdog.start(hardware.watchdog_us)
        return SimpleNamespace(feed=feed)

    def freq(hz: int = 0) -> int:
        cpu.spend(0)
        hardware.clock_hz = hz or hardware.clock_hz
        return hardware.clock_hz

    def restart(cause: str) -> None:
        cpu.clock.after(0, lambda: reset(cause))
        cpu.sleep(1)

    def disable_irq() -> bool:
        was_masked, cpu.masked = cpu.masked, True
        return was_masked

    module = SimpleNamespace(
        Pin=_pin_class(hardware, cpu),
        ADC=_adc_class(hardware, cpu),
        Timer=_timer_class(hardware, cpu, report),
        WDT=start_watchdog,
        freq=freq,
        idle=lambda: cpu.sleep(1000),
        disable_irq=disable_irq,
        enable_irq=cpu.mask,
        reset=lambda: restart("reset"),
        soft_reset=lambda: restart("soft_reset"),
        PWRON_RESET=1,
        WDT_RESET=3,
    )
    if chip in _RP2_WATCHDOG:
        module.mem32 = _Registers(hardware)
        module.reset_cause = lambda: _RP2_CAUSES[hardware.reset_cause]
    else:
        module.HARD_RESET, module.SOFT_RESET = 2, 5
        module.reset_cause = lambda: _ESP32_CAUSES["soft_reset" if soft else hardware.reset_cause]
    return module
