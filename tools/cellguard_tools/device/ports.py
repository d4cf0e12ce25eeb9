"""Finding and opening a board's serial port."""

import argparse
import errno
import os
import re

import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from cellguard_tools.errors import UserError

_SHORTCUT = re.compile(r"([auc])(\d+)")  # mpremote's a0, u0 and c3
_SHORTCUT_PREFIXES = {"a": "/dev/ttyACM", "u": "/dev/ttyUSB", "c": "COM"}
_SILICON_LABS = 0x10C4
_POLL_S = 0.05
_WRITE_TIMEOUT_S = 10


class LinkError(UserError):
    """The board cannot be reached. Trying again later may work."""


def add_port_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        help="the serial port, as in /dev/ttyACM0, COM3, a0, id:SERIAL or socket://HOST:PORT "
        "(default: the only USB serial port)",
    )


def _usb_ports() -> list[ListPortInfo]:
    return sorted(port for port in list_ports.comports() if port.vid is not None)


def find_port(name: str | None = None) -> str:
    """The device or URL that `name` stands for; with none, the only USB serial port."""
    if name and name.startswith("id:"):
        for port in _usb_ports():
            if port.serial_number == name[3:]:
                return port.device
        raise LinkError(f"no board has the serial number {name[3:]!r}")
    if name and name != "auto":
        shortcut = _SHORTCUT.fullmatch(name)
        return _SHORTCUT_PREFIXES[shortcut[1]] + shortcut[2] if shortcut else name.removeprefix("port:")
    ports = _usb_ports()
    if not ports:
        raise LinkError(
            "no board found: plug in one that has MicroPython on it, with a cable that carries data"
        )
    if len(ports) > 1:
        choices = ", ".join(f"{port.device} ({port.product or port.description})" for port in ports)
        raise LinkError(f"there are {len(ports)} USB serial ports, so choose one with --port: {choices}")
    return ports[0].device


def lasting_name(device: str) -> str:
    """A name that finds this board again after a replug, when its device may have another number."""
    ports = _usb_ports()
    numbers = [port.serial_number for port in ports]
    for port in ports:
        if port.device == device and port.serial_number and numbers.count(port.serial_number) == 1:
            return f"id:{port.serial_number}"
    return device


def patience_s(device: str) -> float:
    """How long a silence may last. Behind a URL is usually an emulator, perhaps far slower than life."""
    return 300 if "://" in device else 5


def open_port(device: str) -> serial.Serial:
    """Open without resetting the board. A read waits 50 ms at most."""
    try:
        port = serial.serial_for_url(
            device, 115200, timeout=_POLL_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True, do_not_open=True
        )
        # A Pico sends nothing without DTR, and RTS without DTR resets an ESP32. So both go on, and
        # with the one driver that raises them apart, DTR goes first.
        if os.name == "nt" and any(p.device == device and p.vid == _SILICON_LABS for p in _usb_ports()):
            port.dtr = port.rts = False
            port.open()
            port.dtr = port.rts = True
        else:
            port.open()
    except (OSError, ValueError) as error:
        raise LinkError(_why_not(device, error)) from None
    return port


def close_port(port: serial.Serial) -> None:
    try:
        port.rts = False  # before DTR falls, or an ESP32 resets
    except OSError:
        pass  # unplugged, or a port with no such line
    finally:
        port.close()


def _why_not(device: str, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:  # the latter is Windows's way
        return f"{device} is busy: close the program that has it open, such as Thonny, mpremote or a monitor"
    if code == errno.EACCES:
        return f"no permission to open {device}: on Linux, join the dialout group and log in again"
    if code == errno.ENOENT or "FileNotFoundError" in text or "refused" in text:
        return f"no board at {device}"
    if os.path.isdir(device):
        text = "it is a folder"
    elif os.path.isfile(device):
        text = "it is a file"
    return f"cannot open {device} as a serial port: {text.rpartition(': ')[2]}"
