import os
import socket

import pytest
from serial.tools.list_ports_common import ListPortInfo

from cellguard_tools.deploy.remote import Remote
from cellguard_tools.device import ports
from cellguard_tools.device.ports import LinkError


@pytest.fixture
def attach(monkeypatch):
    attached = [ListPortInfo("/dev/ttyS0", skip_link_detection=True)]  # not on USB
    monkeypatch.setattr(ports.list_ports, "comports", lambda: attached)

    def add(device, serial_number):
        port = ListPortInfo(device, skip_link_detection=True)
        port.vid, port.serial_number, port.product = 0x2E8A, serial_number, "Board in FS mode"
        attached.append(port)
        return port

    return add


def test_the_only_usb_port_is_found_and_two_are_listed(attach):
    with pytest.raises(LinkError, match="no board found"):
        ports.find_port()
    attach("/dev/ttyACM0", "e66")
    assert ports.find_port() == ports.find_port("auto") == "/dev/ttyACM0"
    attach("/dev/ttyACM1", "e67")
    with pytest.raises(LinkError, match=r"--port: /dev/ttyACM0 .*, /dev/ttyACM1 "):
        ports.find_port()


@pytest.mark.parametrize(
    ("name", "device"),
    [("a1", "/dev/ttyACM1"), ("u0", "/dev/ttyUSB0"), ("c12", "COM12"), ("port:a1", "a1"), ("COM3", "COM3")],
)
def test_mpremotes_names(name, device):
    assert ports.find_port(name) == device


def test_a_board_is_found_again_under_another_device(attach):
    port = attach("/dev/ttyACM0", "e66")
    name = ports.lasting_name("/dev/ttyACM0")
    port.device = "/dev/ttyACM1"
    assert ports.find_port(name) == "/dev/ttyACM1"
    attach("/dev/ttyACM2", "e66")  # cheap bridges all have one number
    assert ports.lasting_name("/dev/ttyACM2") == "/dev/ttyACM2"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("opener", [ports.open_port, Remote])
def test_a_busy_port_is_named(opener):
    ours, theirs = os.openpty()
    with ports.open_port(os.ttyname(theirs)), pytest.raises(LinkError, match="is busy"):
        opener(os.ttyname(theirs))
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    "words", [["monitor"], ["calibrate"], ["selftest"], ["flash", "--board", "pico", "--part", "DW01H"]]
)
def test_no_board_is_one_line(command, attach, tmp_path, words):
    (tmp_path / "plain").touch()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for port, problem in (
            ([], "no board found"),
            (["--port", tmp_path / "missing"], "no board at"),
            (["--port", f"socket://127.0.0.1:{deaf.getsockname()[1]}"], "no board at"),
            (["--port", tmp_path / "plain"], "as a serial port: it is a file"),
            (["--port", tmp_path], "as a serial port: it is a folder"),
            (["--port", "nonsense://x"], "as a serial port"),
            (["--port", "socket://"], "as a serial port"),
            (["--port", "id:123"], "serial number"),
        ):
            status, out, err = command(*words, *port)
            assert (status, out, err.count("\n")) == (2, "", 1)
            assert problem in err
