"""The RP2 port's share of `machine`, on top of the registers."""

import errno
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from cellguard_tools.fakes.machine import BasePin
from cellguard_tools.fakes.rp2 import adc, gpio

if TYPE_CHECKING:
    from cellguard_tools.fakes.rp2.chip import Rp2Chip

_NAMES = {f"{prefix}{number}": number for prefix in ("GP", "GPIO") for number in range(gpio.PINS)}
_NAMES["LED"] = 25
_RADIO_NAMES = {f"WL_GPIO{number}": number for number in range(3)}
_READ_US = 70  # with its share of the Python around it
_POWER_ON, _WATCHDOG = 1, 3


def _pin_class(chip: "Rp2Chip") -> type:
    bank = chip.gpio
    open_drain: set[int] = set()

    def put(name: str, number: int, level: object) -> None:
        setattr(bank.sio, name, getattr(bank.sio, name) & ~(1 << number) | bool(level) << number)

    class Pin(BasePin):
        IN, OUT, OPEN_DRAIN, ALT = range(4)
        PULL_UP, PULL_DOWN = 1, 2
        ALT_PWM, ALT_SIO, ALT_PIO0, ALT_PIO1 = range(4, 8)

        def __init__(self, name: Any, *arguments: Any, **options: Any) -> None:
            self._radio = _RADIO_NAMES.get(name) if chip.wireless else None
            self.gpio = _NAMES.get(name, getattr(name, "gpio", name))
            if self._radio is None and self.gpio not in range(gpio.PINS):
                raise ValueError(f'unknown named pin "{name}"' if isinstance(name, str) else "invalid pin")
            if arguments or options:
                self.init(*arguments, **options)

        def init(
            self,
            mode: int | None = None,
            pull: int | None = None,
            *,
            value: object = None,
            alt: int = ALT_SIO,
        ) -> None:
            chip.cpu.spend(0)
            if self._radio is not None:
                if value is not None:
                    self._write(bool(value))
                return
            number = self.gpio
            pulls = {self.PULL_UP: gpio.PULL_UP, self.PULL_DOWN: gpio.PULL_DOWN}.get(pull or 0, 0)
            bank.pads[number] = bank.pads[number] & ~(gpio.PULL_UP | gpio.PULL_DOWN) | pulls
            if mode is None:
                return
            open_drain.discard(number)
            if mode == self.OPEN_DRAIN:
                open_drain.add(number)
                put("pins", number, False)
                put("directions", number, value is not None and not value)
            elif mode in (self.IN, self.OUT):
                if mode == self.OUT and value is not None:
                    put("pins", number, value)
                put("directions", number, mode == self.OUT)
            bank.select(number, alt if mode == self.ALT else gpio.FUNCTION_SIO)

        def _read(self) -> int:
            return bank.level(self.gpio) if self._radio is None else chip.radio_pins[self._radio]

        def _write(self, level: bool) -> None:
            chip.cpu.spend(0)
            if self._radio is not None:
                chip.radio_pins[self._radio] = int(level)
                return
            before = bank.sio.pins, bank.sio.directions
            if self.gpio in open_drain:
                put("directions", self.gpio, not level)
            else:
                put("pins", self.gpio, level)  # which shows only while the pin's function is SIO
            if before != (bank.sio.pins, bank.sio.directions):
                bank.update()

        high, low = BasePin.on, BasePin.off

    return Pin


def _adc_class(chip: "Rp2Chip") -> type:
    converter, hardware = chip.adc, chip.hardware

    class ADC:
        CORE_TEMP = adc.THERMOMETER

        def __init__(self, source: Any) -> None:
            number = getattr(source, "gpio", source)
            by_pin = source not in range(adc.THERMOMETER + 1)
            if by_pin and number not in range(adc.FIRST_GPIO, gpio.PINS):
                raise ValueError("Pin doesn't have ADC capabilities")
            self._input = number - adc.FIRST_GPIO if by_pin else number
            if not converter.read(adc.CS) & adc.ENABLE:
                converter.reset()
                converter.write(adc.CS, adc.ENABLE)
            if by_pin:
                chip.gpio.select(number, gpio.NO_FUNCTION)
                chip.gpio.pads[number] &= ~(gpio.PULL_UP | gpio.PULL_DOWN | gpio.INPUT_ON)
            elif number == adc.THERMOMETER:
                converter.write(adc.CS, converter.read(adc.CS) | adc.THERMOMETER_ON)

        def read_u16(self) -> int:
            """It selects its input whatever else is going on, which shifts a running round-robin."""
            chip.cpu.spend(_READ_US)
            control = converter.read(adc.CS)
            if hardware.adc_stalled or not control & adc.ENABLE:
                raise OSError(errno.ETIMEDOUT, "ETIMEDOUT")  # where the chip would wait for ever
            converter.write(adc.CS, control & ~(7 << 12) | self._input << 12 | adc.START_ONCE)
            if converter.running and not chip.cpu.in_callback:
                chip.cpu.pause_until(converter.end_us(1))
            code = converter.read(adc.RESULT)
            return code << 4 | code >> 8

    return ADC


def machine_members(chip: "Rp2Chip") -> dict[str, Any]:
    hardware, cpu, watchdog = chip.hardware, chip.cpu, chip.watchdog

    def start_watchdog(id: int = 0, timeout: int = 5000) -> SimpleNamespace:
        cpu.spend(0)
        watchdog.enable(timeout)
        return SimpleNamespace(feed=watchdog.feed)

    def reset_cause() -> int:
        told_apart = hardware.reset_cause == "uf2" and hardware.board.chip == "rp2350"  # by its boot ROM
        return _WATCHDOG if watchdog.reason and not told_apart else _POWER_ON

    def lightsleep(time_ms: int | None = None) -> None:
        """The ADC, DMA and PIO stop, and the pins hold. A `Timer` that falls due ends a timed sleep."""
        if time_ms is not None and time_ms <= 1:
            cpu.sleep(1000 * time_ms)
            return
        cpu.sleep(0)
        chip.clocked = False
        if time_ms is None:  # the crystal stops, and all that counts it
            hardware.watchdog.stop()
            cpu.stop_for_good()
        else:
            was_masked = cpu.wait_for_interrupt(1000 * time_ms)
            chip.clocked, hardware.clock_hz = True, hardware.full_clock_hz
            cpu.mask(was_masked)

    def deepsleep(time_ms: int | None = None) -> None:
        lightsleep(time_ms)
        cpu.restart("reset")

    return {
        "Pin": _pin_class(chip),
        "ADC": _adc_class(chip),
        "WDT": start_watchdog,
        "reset_cause": reset_cause,
        "lightsleep": lightsleep,
        "deepsleep": deepsleep,
        "PWRON_RESET": _POWER_ON,
        "WDT_RESET": _WATCHDOG,
    }
