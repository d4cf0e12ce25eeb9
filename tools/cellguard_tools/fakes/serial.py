"""The serial port: the host's end, and the FIFOs through which a board writes to it."""

import re
from typing import Any, Literal, Protocol

from cellguard_tools.fakes.cpu import Cpu

_CDC_FIFO_BYTES = 256
_CDC_PATIENCE_MS = 500


class SerialPort:
    def __init__(self) -> None:
        self.via: Literal["usb", "uart"] = "usb"  # where the host is plugged in
        self.to_board = bytearray()
        self.from_board = bytearray()
        self.unread = bytearray()  # while the host does not read
        self._host_reads = True

    @property
    def host_reads(self) -> bool:
        return self._host_reads

    @host_reads.setter
    def host_reads(self, reads: bool) -> None:
        self._host_reads = reads
        self.offer(b"")

    def offer(self, data: bytes) -> None:
        """A host that reads takes them at once."""
        self.unread += data
        if self._host_reads:
            self.from_board += self.unread
            self.unread.clear()


class Output(Protocol):
    def writable(self) -> bool: ...

    def write(self, data: bytes) -> int: ...


class UsbCdc:
    """TinyUSB's serial port. Callbacks go on while a write waits."""

    def __init__(self, port: SerialPort, cpu: Cpu) -> None:
        self._port, self._cpu = port, cpu

    def writable(self) -> bool:
        """POLLOUT promises one byte."""
        return len(self._port.unread) < _CDC_FIFO_BYTES

    def write(self, data: bytes) -> int:
        """Gives the count that was written. The rest is lost."""
        if self._port.via != "usb":
            return len(data)
        written = waited_ms = 0
        while written < len(data) and waited_ms < _CDC_PATIENCE_MS:
            if chunk := data[written : written + _CDC_FIFO_BYTES - len(self._port.unread)]:
                self._port.offer(chunk)
                written, waited_ms = written + len(chunk), 0
            else:
                self._cpu.sleep(1000)
                waited_ms += 1
        return written


class Stdout:
    """`sys.stdout`, and the `os.dupterm` that hears it too."""

    def __init__(self, output: Output, cpu: Cpu) -> None:
        self._output, self._cpu = output, cpu
        self._listener: Any = None

    def dupterm(self, stream: Any, _index: int = 0) -> Any:
        previous, self._listener = self._listener, stream
        return previous

    def write_bytes(self, data: bytes) -> int:
        self._cpu.spend(0)
        written = self._output.write(bytes(data))
        if self._listener is not None:
            written = min(written, self._listener.write(bytearray(data)) or 0)
        return written

    def write(self, text: str) -> int:
        """Each line, and each end of one, is a write of its own. What is lost goes unreported."""
        for piece in filter(None, re.split("(\n)", text)):
            self.write_bytes(b"\r\n" if piece == "\n" else piece.encode())
        return len(text)
