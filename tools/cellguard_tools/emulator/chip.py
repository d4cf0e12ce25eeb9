"""An RP2040 from rp2040py, with the emulator's own faults corrected."""

from collections.abc import Callable
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.peripherals import adc, watchdog
from rp2040py.peripherals.ssi import CMD_BLOCK_ERASE, CMD_READ_STATUS_1, CMD_SECTOR_ERASE
from rp2040py.simulator import Simulator
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.logging import ConsoleLogger, LogLevel

_PIO_CYCLES_A_SAMPLE = 64  # far more than the guard needs, far fewer than it has


class _RoundRobinAdc(adc.RPADC):
    """rp2040py stores the next round-robin channel with the wrong mask."""

    @property
    def _active_channel(self) -> int:
        return (self.cs >> adc.CS_AINSEL_SHIFT) & adc.CS_AINSEL_MASK

    @_active_channel.setter
    def _active_channel(self, channel: int) -> None:
        self.cs = self.cs & ~(adc.CS_AINSEL_MASK << adc.CS_AINSEL_SHIFT) | channel << adc.CS_AINSEL_SHIFT


class Chip:
    """`mcu` is rp2040py's RP2040. `to_board` and `from_board` are the two ends of its USB serial port."""

    def __init__(self) -> None:
        self._simulator = Simulator()
        self.mcu: Any = self._simulator.rp2040
        self.clock: Any = self._simulator.clock
        self.mcu.load_bootrom(BOOTROM_B1)
        self.mcu.logger = ConsoleLogger(LogLevel.ERROR)
        self.mcu.adc.__class__ = _RoundRobinAdc
        self.to_board = bytearray()
        self.from_board = bytearray()
        self.host_reads = True
        self._waiting_read: int | None = None  # the size of the packet that the board has room for
        self.erase_us = 0  # the emulated flash erases in no time, unless told otherwise
        self.on_reset: Callable[[], None] = lambda: None
        self.mcu.watchdog.on_watchdog_trigger = lambda: self.reset(by_watchdog=True)
        self._deadline = self.clock.create_alarm(self.interrupt)
        self._keep_pio_running()
        self._attach_usb()
        self._time_erases()

    def reset(self, by_watchdog: bool = False) -> None:
        self.mcu.enter_reset(from_watchdog=by_watchdog)
        self.mcu.watchdog.write_uint32(watchdog.CTRL, 0)  # a reset stops it; rp2040py lets it run on
        if not by_watchdog:
            self.mcu.watchdog.reset()
        self._waiting_read = None
        self.mcu.leave_reset()
        self.on_reset()

    def run_us(self, duration_us: float) -> None:
        """Run for that long, or until `interrupt` is called."""
        self._offer_input()
        self._deadline.schedule(duration_us * 1000)
        self._simulator.stopped = False
        while not self._simulator.stopped:
            self._simulator._execute_batch()
        self._deadline.cancel()

    def interrupt(self) -> None:
        self._simulator.stopped = True

    def _keep_pio_running(self) -> None:
        """rp2040py steps PIO once for each CPU instruction, so hardly at all while the CPU sleeps."""
        core, pio = self.mcu.core, self.mcu.pio[0]
        guard = pio.machines[0]

        def transfer_then_catch_up(transfer: Callable[[], None]) -> Callable[[], None]:
            def both() -> None:
                transfer()
                if core.waiting and guard.enabled:
                    for _ in range(_PIO_CYCLES_A_SAMPLE):
                        if guard.waiting:
                            break
                        pio.advance(1)

            return both

        for channel in self.mcu.dma.channels:
            channel.transfer_alarm = self.clock.create_alarm(transfer_then_catch_up(channel.transfer))

    def _attach_usb(self) -> None:
        """rp2040py's host sends an empty packet every 10 µs, taking most of the CPU. A real one waits."""
        usb = self.mcu.usb_ctrl
        self._serial = serial = USBCDC(usb)
        serial.on_serial_data = self.from_board.extend
        control_read, buffer_ready = usb.on_endpoint_read, usb._indicate_buffer_ready

        def read(endpoint: int, size: int) -> None:
            if endpoint == serial._out_endpoint:
                self._waiting_read = size
                self._offer_input()
            else:
                control_read(endpoint, size)

        def acknowledge(endpoint: int, out: bool) -> None:
            if self.host_reads or out or endpoint != serial._in_endpoint:
                buffer_ready(endpoint, out)

        usb.on_endpoint_read, usb._indicate_buffer_ready = read, acknowledge

    def _offer_input(self) -> None:
        if self.to_board and self._waiting_read:
            packet, self._waiting_read = self.to_board[: self._waiting_read], None
            del self.to_board[: len(packet)]
            self.mcu.usb_ctrl.endpoint_read_done(self._serial._out_endpoint, packet)

    def _time_erases(self) -> None:
        flash = self.mcu.ssi
        shift_byte = flash._shift_byte
        self.erases = 0
        self.erasing_until_us = 0.0

        def shift(byte: int) -> int:
            answer: int = shift_byte(byte)
            command = flash._tx_buffer
            if command[0] in (CMD_SECTOR_ERASE, CMD_BLOCK_ERASE) and len(command) == 4:
                self.erases += 1
                self.erasing_until_us = self.clock.micros + self.erase_us
            elif command[0] == CMD_READ_STATUS_1 and self.clock.micros < self.erasing_until_us:
                answer |= 1  # busy
            return answer

        flash._shift_byte = shift
