"""Lines over the serial port, without ever waiting for the host."""

import select
import sys

from cellguard.compat import const

LONGEST_LINE = const(120)
_READ_BYTES = const(128)  # at one call, so that a flood cannot hold the main loop
_OUTBOX_BYTES = const(1500)


def _ready(stream: "select.poll") -> bool:
    for _ in stream.ipoll(0):  # unlike poll(), this does not allocate
        return True
    return False


class Serial:
    def __init__(self, write_bytes: int) -> None:
        """write_bytes: how much the port takes at once without blocking."""
        self._write_bytes = write_bytes
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._output = select.poll()
        self._output.register(sys.stdout, select.POLLOUT)
        self.backed_up = False  # the host is not reading
        self._line = ""
        self._echoed = 0
        self._outbox = "\n"  # ends whatever line a reset cut short

    def read_line(self) -> "str | None":
        """The next whole line. One over LONGEST_LINE is cut to one character more than that."""
        for _ in range(_READ_BYTES):
            if not _ready(self._input):
                break
            code = sys.stdin.buffer.read(1)[0]
            if code in (10, 13):
                line, self._line = self._line, ""
                self._end_echo()
                if line:
                    return line
            elif code in (8, 127):
                self._line = self._line[:-1] if len(self._line) <= LONGEST_LINE else self._line
                if self._echoed > len(self._line):
                    self._echoed -= 1
                    self._outbox += "\b \b"
            elif len(self._line) <= LONGEST_LINE:
                self._line += chr(code) if 32 <= code < 127 else "?"
        # A program sends whole lines. A line left unfinished is a person's, who wants to see it.
        if self._echoed < len(self._line) and not self.backed_up:
            self._outbox += ("" if self._echoed else "> ") + self._line[self._echoed :]
            self._echoed = len(self._line)
        return None

    def write_line(self, line: str) -> None:
        self._end_echo()
        self._outbox += line + "\n"
        self.backed_up = len(self._outbox) > _OUTBOX_BYTES

    def flush(self) -> bool:
        """Send what the port will take, and say whether more is left."""
        if self._outbox and _ready(self._output):
            chunk, self._outbox = self._outbox[: self._write_bytes], self._outbox[self._write_bytes :]
            sys.stdout.write(chunk)
        self.backed_up = len(self._outbox) > _OUTBOX_BYTES
        return self._outbox != ""

    def _end_echo(self) -> None:
        if self._echoed:
            self._echoed = 0
            self._outbox += "\n"
