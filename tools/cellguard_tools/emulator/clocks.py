"""The clock tree. rp2040py stores its registers, but runs at 125 MHz whatever they say."""

from collections.abc import Callable
from typing import Any

from rp2040py.peripherals import watchdog
from rp2040py.peripherals.peripheral import BasePeripheral

from cellguard_tools.emulator.core import Core

_CRYSTAL_HZ = 12e6
_RING_OSCILLATOR_HZ = 6.5e6

_SLEEP_EN0, _SLEEP_EN1 = 0xA8, 0xAC
_SLEEP_EN0_ADC, _SLEEP_EN0_PIO0 = 1 << 1, 1 << 12
_CLOCK_ENABLE = 1 << 11
_PLL_CS, _PLL_PWR, _PLL_FBDIV, _PLL_PRIM = 0, 4, 8, 12
_PLL_LOCK, _PLL_POWER_DOWN = 1 << 31, 0b101001
_ROSC_CTRL, _ROSC_DISABLE = 0, 0xD1E
_PSM_ROSC = 1


class _Registers(BasePeripheral):
    """A block that only remembers what is written."""

    def __init__(self, mcu: Any, at_reset: dict[int, int]) -> None:
        super().__init__(mcu, type(self).__name__)
        self._at_reset = at_reset
        self.reset()

    def reset(self) -> None:
        self.values = dict(self._at_reset)

    def read_uint32(self, offset: int) -> int:
        return self.values.get(offset, 0xFFFFFFFF)

    def write_uint32(self, offset: int, value: int) -> None:
        self.values[offset] = value


class _Pll(_Registers):
    def __init__(self, mcu: Any) -> None:
        super().__init__(mcu, {_PLL_CS: 1, _PLL_PWR: 0x2D, _PLL_FBDIV: 0, _PLL_PRIM: 0x77000})

    def read_uint32(self, offset: int) -> int:
        locked = offset == _PLL_CS and not self.values[_PLL_PWR] & 1
        return super().read_uint32(offset) | (_PLL_LOCK if locked else 0)

    @property
    def hz(self) -> float:
        cs, power, feedback, post = (self.values[at] for at in (_PLL_CS, _PLL_PWR, _PLL_FBDIV, _PLL_PRIM))
        divisor = (cs & 0x3F) * (post >> 16 & 7) * (post >> 12 & 7)
        return 0 if power & _PLL_POWER_DOWN or not divisor else _CRYSTAL_HZ * feedback / divisor


class Clocks:
    """Tells the core how fast each of its blocks runs, after every write that could change that."""

    def __init__(self, mcu: Any, core: Core) -> None:
        self._mcu, self._core = mcu, core
        self._system_pll, self._usb_pll = _Pll(mcu), _Pll(mcu)
        self._ring = _Registers(mcu, {_ROSC_CTRL: 0xFABAA0})
        self._sleep = _Registers(mcu, {_SLEEP_EN0: 0xFFFFFFFF, _SLEEP_EN1: 0x7FFF})
        mcu.peripherals |= {0x40028: self._system_pll, 0x4002C: self._usb_pll, 0x40060: self._ring}
        self._add_sleep_registers(mcu.clocks)
        blocks: list[Any] = [mcu.clocks, mcu.xosc, self._system_pll, self._usb_pll]
        for block in blocks:
            block.write_uint32 = self._and_follow(block.write_uint32)
        core.on_deep_sleep = self._set_deep_sleep
        self.reset()

    def reset(self, by_watchdog: bool = False) -> None:
        """The chip needs its ring oscillator to boot, and the watchdog restarts that only if told to."""
        ring_stopped = self._ring.values[_ROSC_CTRL] >> 12 & 0xFFF == _ROSC_DISABLE
        self._stuck = by_watchdog and ring_stopped and not self._mcu.psm.wdsel & _PSM_ROSC
        self._deep_sleep = False
        for block in (self._system_pll, self._usb_pll, self._ring, self._sleep):
            block.reset()
        self._follow()

    @property
    def system_hz(self) -> float:
        clocks = self._mcu.clocks
        if self._stuck or self._mcu.xosc._is_dormant:
            return 0
        if clocks.sys_ctrl & 1:
            sources = {0: self._system_pll.hz, 1: self._usb_pll.hz, 2: _RING_OSCILLATOR_HZ}
            source_hz = sources.get(clocks.sys_ctrl >> 5 & 7, _CRYSTAL_HZ)
        else:
            source_hz = _CRYSTAL_HZ if clocks.ref_ctrl & 3 else _RING_OSCILLATOR_HZ
        return float(source_hz * 256 / (clocks.sys_div or 1 << 32))

    def _follow(self) -> None:
        mcu, hz = self._mcu, self.system_hz
        awake = self._sleep.values[_SLEEP_EN0] if self._deep_sleep else -1
        pio0_hz, pio1_hz = (hz if awake & _SLEEP_EN0_PIO0 << block else 0 for block in (0, 1))
        adc_runs = mcu.clocks.adc_ctrl & _CLOCK_ENABLE and awake & _SLEEP_EN0_ADC and self._usb_pll.hz
        self._core.set_clocks(hz, (pio0_hz, pio1_hz), bool(adc_runs))
        if mcu.xosc._is_dormant:
            mcu.watchdog.write_uint32(watchdog.TICK, 0)

    def _set_deep_sleep(self, asleep: bool) -> None:
        self._deep_sleep = asleep
        self._follow()

    def _and_follow(self, write: Callable[[int, int], None]) -> Callable[[int, int], None]:
        def write_and_follow(offset: int, value: int) -> None:
            write(offset, value)
            self._follow()

        return write_and_follow

    def _add_sleep_registers(self, clocks: Any) -> None:
        read, write, sleep = clocks.read_uint32, clocks.write_uint32, self._sleep
        clocks.read_uint32 = lambda at: (sleep.read_uint32 if at in sleep.values else read)(at)
        clocks.write_uint32 = lambda at, value: (sleep.write_uint32 if at in sleep.values else write)(
            at, value
        )
