"""A board's filesystem, through mpremote's raw REPL."""

import ast
import base64
import contextlib
import hashlib
import io
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from mpremote.transport import TransportError, TransportExecError  # type: ignore[import-untyped]
from mpremote.transport_serial import SerialTransport  # type: ignore[import-untyped]

from cellguard_tools.device.ports import LinkError, close_port, open_port, patience_s
from cellguard_tools.errors import UserError

_CHUNK_BYTES = 3072
_ATTEMPTS = 3  # a program may swallow the first Ctrl-C

# These run on the board. They keep to what old versions have, so that those get as far as being refused.
_IDENTIFY = """
import os, sys
path, frozen = sys.path[:], True
sys.modules.pop('cellguard_board', None)
sys.path[:] = ['.frozen']
try:
    import cellguard_board
except ImportError:
    frozen = False
sys.path[:] = path
i = sys.implementation
print((i.name, tuple(i.version[:3]), os.uname().machine, getattr(i, '_mpy', 0), frozen))
"""
_HELPERS = """
import hashlib, os
from binascii import a2b_base64 as b, hexlify
os.chdir('/')
def digest(path):
    h = hashlib.sha256()
    with open(path, 'rb') as f:
        while data := f.read(1024):
            h.update(data)
    return hexlify(h.digest()[:8]).decode()
def walk(path):
    try:
        folder = os.stat(path)[0] & 0x4000
    except OSError:
        return {}
    if not folder:
        return {path: digest(path)}
    found = {}
    for name in os.listdir(path):
        found.update(walk(path + '/' + name))
    return found
def begin(path):
    global f
    for at in range(len(path)):
        if path[at] == '/':
            try:
                os.mkdir(path[:at])
            except OSError:
                pass
    f = open(path + '.new', 'wb')
def finish(path, wanted):
    f.close()
    if digest(path + '.new') != wanted:
        raise OSError(path + ' arrived damaged')
    os.rename(path + '.new', path)
"""


class Identity(NamedTuple):
    implementation: str
    version: tuple[int, ...]
    machine: str  # as in "Raspberry Pi Pico with RP2040"
    mpy: int  # sys.implementation._mpy
    frozen: bool  # cellguard is built into the image


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class _PatientTransport(SerialTransport):  # type: ignore[misc]
    """mpremote gives up after ten seconds, which is too soon for an emulator and too late for a board."""

    def read_until(self, min_num_bytes: int, ending: bytes, *_: object, **options: Any) -> bytes:
        wait_s = patience_s(self.device_name)
        overall_s = options.get("timeout_overall") and wait_s
        data: bytes = super().read_until(min_num_bytes, ending, timeout=wait_s, timeout_overall=overall_s)
        return data


class Remote:
    """Stops the board's program and soft-resets it. Paths are from its root, with no leading slash."""

    def __init__(self, device: str) -> None:
        self.device = device
        self._has_helpers = False
        try:
            self._transport = _PatientTransport(device, timeout=patience_s(device))
        except (TransportError, ValueError):
            close_port(open_port(device))  # which says why, as mpremote does not
            raise LinkError(f"cannot open {device}: try again") from None

    def __enter__(self) -> Self:
        for _ in range(_ATTEMPTS):
            try:
                with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints what it could not parse
                    self._transport.enter_raw_repl()
                return self
            except TransportError:
                continue
            except OSError:
                break
        self.__exit__()
        raise LinkError(
            f"MicroPython does not answer on {self.device}: install version 1.27 or later, "
            "or reset the board and try again"
        )

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            if self._transport.in_raw_repl:
                self._transport.exit_raw_repl()
        close_port(self._transport.serial)

    def identify(self) -> Identity:
        return Identity(*self._evaluate(_IDENTIFY))

    def drive_low(self, gpios: Iterable[int]) -> None:
        self._run(f"from machine import Pin\nfor n in {list(gpios)}: Pin(n, Pin.OUT, value=0)")

    def names(self) -> list[str]:
        """What is in the root."""
        return list(self._evaluate("import os\nprint(os.listdir('/'))"))

    def digests(self, paths: Iterable[str]) -> dict[str, str]:
        """Of every file that is one of these, or inside one."""
        return dict(
            self._evaluate(self._helped(f"print([x for p in {list(paths)} for x in walk(p).items()])"))
        )

    def read(self, path: str) -> bytes:
        code = f"with open({path!r}, 'rb') as f:\n while data := f.read(512): print(hexlify(data).decode())"
        return bytes.fromhex(self._run(self._helped(code)))

    def write(self, path: str, content: bytes) -> None:
        """The old file stays until the new one is whole and checked."""
        chunks = [content[at : at + _CHUNK_BYTES] for at in range(0, len(content) or 1, _CHUNK_BYTES)]
        codes = [f"f.write(b({base64.b64encode(chunk)!r}))" for chunk in chunks]
        codes[0] = self._helped(f"begin({path!r})\n{codes[0]}")
        codes[-1] += f"\nfinish({path!r}, {digest(content)!r})"
        for code in codes:
            self._run(code)

    def remove(self, path: str) -> None:
        self._run(self._helped(f"os.remove({path!r})"))

    def rename(self, old: str, new: str) -> None:
        self._run(self._helped(f"os.rename({old!r}, {new!r})"))

    def stored_part(self) -> str:
        """The part's name as the installed firmware reads it from its settings."""
        return self._run(
            "import sys\nfor name in list(sys.modules): del sys.modules[name]\n"
            "from cellguard import settings\nprint(settings.load().part.name)"
        ).strip()

    def reset(self) -> None:
        """A hard reset, a moment after this returns."""
        with contextlib.suppress(OSError, TransportError):  # it may be gone before it has answered
            self._transport.exec_raw_no_follow("import machine, time\ntime.sleep_ms(20)\nmachine.reset()")
        self._transport.in_raw_repl = False

    def _helped(self, code: str) -> str:
        helpers, self._has_helpers = "" if self._has_helpers else _HELPERS, True
        return helpers + code

    def _evaluate(self, code: str) -> Any:
        try:
            return ast.literal_eval(self._run(code).strip())
        except (ValueError, SyntaxError):
            raise LinkError(f"the board on {self.device} gave a garbled answer: try again") from None

    def _run(self, code: str) -> str:
        try:
            return str(self._transport.exec(code).decode(errors="replace"))
        except TransportExecError as error:
            problem = error.error_output.strip().splitlines()[-1]
            if problem.endswith(("ENOSPC", "OSError: 28")):
                raise UserError("the board's filesystem is full: delete some of your files") from None
            raise UserError(f"the board reported {problem!r}") from None
        except (TransportError, OSError, struct.error):
            raise LinkError(f"lost the board on {self.device}") from None
