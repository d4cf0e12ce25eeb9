"""The serial port: the host's end, and the FIFOs through which a board writes to it."""

from cellguard_tools.fakes.cpu import Cpu

_CDC_FIFO_BYTES = 256
_CDC_PATIENCE_MS = 500


class SerialPort:
    def __init__(self) -> None:
        self.to_board = bytearray()
        self.from_board = bytearray()
        self.unread = bytearray()  # in the board's USB FIFO
        self._host_reads = True

    @property
    def host_reads(self) -> bool:
        return self._host_reads

    @host_reads.setter
    def host_reads(self, reads: bool) -> None:
        self._host_reads = reads
        self.offer(b"")

    def offer(self, data: bytes) -> None:
        """Put bytes into the USB FIFO, which a host that reads empties at once."""
        self.unread += data
        if self._host_reads:
            self.from_board += self.unread
            self.unread.clear()


class UsbCdc:
    """TinyUSB's serial port. Callbacks go on while a write waits."""

    def __init__(self, port: SerialPort, cpu: Cpu) -> None:
        self._port, self._cpu = port, cpu

    def writable(self) -> bool:
        """POLLOUT promises one byte."""
        return len(self._port.unread) < _CDC_FIFO_BYTES

    def write(self, data: bytes) -> int:
        """Gives the count that was written. The rest is lost."""
        self._cpu.spend(0)
        written = waited_ms = 0
        while written < len(data) and waited_ms < _CDC_PATIENCE_MS:
            if chunk := data[written : written + _CDC_FIFO_BYTES - len(self._port.unread)]:
                self._port.offer(chunk)
                written, waited_ms = written + len(chunk), 0
            else:
                self._cpu.sleep(1000)
                waited_ms += 1
        return written
