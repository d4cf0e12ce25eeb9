"""An ESP32's standard output: UART 0, and native USB where there is one. No callback runs while they wait."""

from cellguard_tools.fakes.chip import Chip
from cellguard_tools.fakes.memory import Block
from cellguard_tools.fakes.serial import UsbCdc

_UART_FIFO, _UART_STATUS = 0x00, 0x1C
_UART_FIFO_BYTES = 128
_UART_BYTE_US = 87  # at 115200 baud
_USB_STATE, _USB_FRAME = 0x04, 0x24
_USB_PACKET_BYTES = 64
_USB_PACKET_US = 100
_USB_PATIENCE_US = 200_000


class Uart(Block):
    """It has no flow control, so a host that pauses holds nothing up. Its driver keeps what comes."""

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._empty_us = 0

    def send(self, data: bytes) -> None:
        cpu = self._chip.cpu
        while data := data[self._put(data) :]:
            cpu.stall(min(len(data), _UART_FIFO_BYTES) * _UART_BYTE_US, masked=False, unbroken=True)

    def read(self, offset: int) -> int:
        return {_UART_STATUS: self._queued() << 16}[offset]

    def write(self, offset: int, value: int) -> None:
        if offset != _UART_FIFO:
            raise KeyError(offset)
        self._put(bytes([value & 0xFF]))

    def _queued(self) -> int:
        return min(max(0, -((self._chip.cpu.now_us - self._empty_us) // _UART_BYTE_US)), _UART_FIFO_BYTES)

    def _put(self, data: bytes) -> int:
        """How much of it the FIFO takes."""
        data = data[: _UART_FIFO_BYTES - self._queued()]
        self._empty_us = max(self._empty_us, self._chip.cpu.now_us) + len(data) * _UART_BYTE_US
        if self._chip.port.via == "uart":
            self._chip.port.offer(data)
        return len(data)


class UsbSerial(Block):
    """The USB Serial/JTAG block. After any write it has no room until the host has taken the packet."""

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._sent_us: int | None = None
        self._connected = False  # as MicroPython believes: the last write went through

    def send(self, data: bytes) -> None:
        cpu, port = self._chip.cpu, self._chip.port
        for start in range(0, len(data), _USB_PACKET_BYTES):
            give_up_us = cpu.now_us + _USB_PATIENCE_US * self._connected
            while not self._has_room():
                if cpu.now_us >= give_up_us:
                    self._connected = False
                    return
                cpu.stall(1000 if port.unread else _USB_PACKET_US, masked=False, unbroken=True)
            self._connected, self._sent_us = True, cpu.now_us
            if port.via == "usb":
                port.offer(data[start : start + _USB_PACKET_BYTES])

    def read(self, offset: int) -> int:
        frame = self._chip.cpu.now_us // 1000 % 2048 if self._chip.port.via == "usb" else 0
        return {_USB_STATE: self._has_room() << 1, _USB_FRAME: frame}[offset]

    def _has_room(self) -> bool:
        port = self._chip.port
        if self._sent_us is None:
            return True
        return (
            port.via == "usb" and not port.unread and self._chip.cpu.now_us >= self._sent_us + _USB_PACKET_US
        )


class Ports:
    """Each write goes to every port that the chip has."""

    def __init__(self, uart: Uart, usb_serial: UsbSerial | None, cdc: UsbCdc | None) -> None:
        self._uart, self._usb_serial, self._cdc = uart, usb_serial, cdc

    def writable(self) -> bool:
        return True  # whatever the FIFOs hold

    def write(self, data: bytes) -> int:
        if self._usb_serial:
            self._usb_serial.send(data)
        self._uart.send(data)
        return (self._cdc and self._cdc.write(data)) or len(data)  # so a write that USB wholly lost counts
