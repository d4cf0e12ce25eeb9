"""A real board: behind a socket for `--port`, and behind a stand-in for Web Serial on the static site."""

import json
import re
import time

import pytest

from cellguard import protector
from cellguard.events import Event
from cellguard.parts import find
from cellguard_tools.boards import load_board
from cellguard_tools.deploy.build import board_files
from cellguard_tools.device.link import Sample
from cellguard_tools.emulator.pico import EmulatedPico
from cellguard_tools.emulator.server import RigServer
from cellguard_tools.fakes import FakeBoard, pack_for
from cellguard_tools.lab import web_serial
from cellguard_tools.lab.board import BoardFeed, Recording
from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.devices import Load, Short

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect


@pytest.mark.xdist_group("lab_board")
def test_a_board_is_shown_lost_and_found_again(student, serve):
    pack, said = pack_for(load_board("pico"), Cell.fixed(3.8, 0.05)), []
    with (
        FakeBoard("CM1006-HC", pack=pack) as board,
        RigServer(board) as rig,
        BoardFeed(rig.url, said.append) as feed,
    ):
        page = student.open(serve(board=feed).url)
        expect(page.locator(".chip-name")).to_have_text("CM1006-HC")
        expect(page.locator("#facts")).to_contain_text("pico")
        expect(page.locator(".state")).to_have_text("Normal")
        expect(page.locator("#time")).to_be_hidden()
        expect(page.locator("[data-node=sense]")).to_be_visible()  # this board has a sense resistor
        rig.call(pack.plug, "lamp", Load(1.5))
        expect(page.locator(".amps")).to_have_text(re.compile(r"1\.[45]\d A discharging"))

        rig.call(pack.plug, "short", Short())
        expect(page.locator(".state")).to_have_text("Short circuit")
        expect(page.locator(".amps")).to_have_text("no current")
        expect(page.locator(".capture h3")).to_have_text("Trip 1 of 1")
        expect(page.locator("#log li").first).to_contain_text("Short circuit")

        rig.unplug()
        expect(page.get_by_role("alert")).to_contain_text("unplugged")
        rig.replug()
        expect(page.get_by_role("alert")).to_be_empty()
        expect(page.locator(".why")).to_contain_text("A very large current")
        page.keyboard.press("0")
        expect(page.locator(".chip-name")).to_have_text("DW01H")
    assert "unplugged" in said[0] and said[1:] == ["The board is back."]
    assert not feed._thread.is_alive()


def test_samples_stand_in_for_an_event_that_the_board_dropped():
    recording = Recording(find("DW01H"), [Event(0, 0, 3700, 0, 0)])
    recording.add(Sample(40_000, protector.OVERCHARGE, 4400, 0, 0, 0))
    assert recording.view(None)["state"] == "normal"  # its event may still come
    recording.add(Sample(80_000, protector.OVERCHARGE, 4400, 0, 0, 0))
    assert recording.view(None)["state"] == "overcharge"


def test_what_a_board_does_not_measure_is_not_shown():
    recording = Recording(find("DW01H"), [Event(0, 0, 3700, 0, 0)])
    recording.add(Sample(40_000, 0, 3700, 100, 100, None))
    assert (recording.view(None)["current_a"], recording.view(None)["devices"]) == (None, {})
    recording.add(Event(50_000, protector.STOPPED, 0, 0, 0, "Ctrl-C"))
    recording.add(Sample(80_000, protector.STOPPED, None, None, None, None))
    view = recording.view(None)
    assert set(view["volts"].values()) == {None} and "Ctrl-C" in view["why"]


@pytest.mark.emulator
@pytest.mark.xdist_group("lab_board")
def test_the_emulated_pico_is_shown_through_a_short_and_its_release(student, serve):
    board = load_board("pico")
    pico = EmulatedPico(board, board_files(board, find("DP8261")))
    assert pico.wait_for(lambda: b'"ready"' in pico.serial_output, 1e6)
    with RigServer(pico) as rig, BoardFeed(rig.url, print) as feed:
        page = student.open(serve(board=feed).url)
        expect(page.locator(".chip-name")).to_have_text("DP8261-SCB")
        expect(page.locator("[data-node=cell]")).to_have_text(re.compile(r"3\.(69|70)\d V"))
        rig.call(pico.set_volts, vm=1.5)
        expect(page.locator(".state")).to_have_text("Short circuit")
        expect(page.locator("[data-gate=discharge] .switched")).to_have_text("OFF")
        rig.call(pico.set_volts, vm=0)
        expect(page.locator(".state")).to_have_text("Normal")
        expect(page.locator(".capture h3")).to_have_text("Trip 1 of 1")


# navigator.serial, after the Web Serial specification, with one port whose wires end in `wire`.
STAND_IN = """
const port = new EventTarget();
const wire = (window.wire = { sent: "", present: true, port });
port.getInfo = () => ({ usbVendorId: 0x2e8a, usbProductId: 5 });
port.setSignals = async () => {};
port.open = async ({ baudRate }) => {
    if (port.writable || !wire.present || !baudRate) throw new DOMException("cannot open", "NetworkError");
    const end = () => (port.readable = wire.input = null);
    port.readable = new ReadableStream({ start: (input) => (wire.input = input), cancel: end });
    const write = (bytes) => void (wire.sent += String.fromCharCode(...bytes));
    port.writable = new WritableStream({ write });
};
port.close = async () => {
    if (port.readable?.locked || port.writable.locked) throw new TypeError("a stream is locked");
    port.readable = port.writable = wire.input = null;
};
wire.exchange = (bytes) => {
    if (bytes.length) wire.input?.enqueue(new Uint8Array(bytes));
    return [wire.sent, (wire.sent = "")][0];
};
wire.unplug = () => {
    wire.input.error(new DOMException("The device has been lost.", "NetworkError"));
    port.readable = wire.input = wire.present = null;
};
wire.replug = () => (wire.present = true) && port.dispatchEvent(new Event("connect"));
const serial = { requestPort: async () => port, addEventListener: port.addEventListener.bind(port) };
Object.defineProperty(navigator, "serial", { value: serial });
"""


@pytest.mark.emulator
@pytest.mark.xdist_group("lab_board")
def test_the_static_site_shows_the_emulated_pico_through_web_serial(student, host):
    board, commands = load_board("pico"), []
    pico = EmulatedPico(board, board_files(board, find("DP8261")))
    student.context.add_init_script(STAND_IN)
    page = student.open(host().url)

    def until(selector, text):
        give_up_at = time.monotonic() + 300
        while not any(re.search(text, it) for it in page.locator(selector).all_text_contents()):
            assert time.monotonic() < give_up_at, (selector, text, page.inner_text("body"))
            sent = page.evaluate("(bytes) => wire.exchange(bytes)", list(pico.serial_output))
            pico.serial_output.clear()
            commands.extend(sent.splitlines())
            pico.write(sent.encode())
            pico.run_us(20_000)

    page.keyboard.press("b")
    expect(page.locator("#no-board")).to_be_visible()
    page.get_by_role("button", name="Connect a board").click()
    until(".chip-name", "DP8261-SCB")
    until("[data-node=cell]", r"3\.(69|70)\d V")
    pico.set_volts(vm=1.5)
    until(".state", "Short circuit")
    until("#log li", "Short circuit")

    page.evaluate("wire.unplug()")
    until("#trouble", "unplugged")
    page.evaluate("wire.replug()")
    pico.set_volts(vm=0)
    until(".state", "Normal")
    until("#trouble", "^$")
    page.get_by_role("button", name="Disconnect").click()
    expect(page.locator("#no-board")).to_be_visible()
    assert page.evaluate("[wire.sent.split('\\r\\n').at(-2), wire.port.writable]") == ["stream off", None]
    assert set(commands) == {"status", "part", "events", "stream 40"}  # none of which changes anything


def test_a_serial_feed_outlasts_silence_noise_a_lost_command_and_a_restart(boot, monkeypatch):
    board, feed = boot("CM1006-HC"), web_serial.SerialFeed()
    monkeypatch.setattr(web_serial.time, "monotonic", lambda: board.time_us / 1e6)

    def run(seconds, lost=None):
        for _ in range(round(seconds * 50)):
            if (commands := feed.commands()) and not (lost and lost in commands):
                board.write(commands.encode())
            board.run_us(20_000)
            text = board.serial_output.decode()
            board.serial_output.clear()
            for start in range(0, len(text), 7):
                feed.received(text[start : start + 7])
        return json.loads(json.dumps(feed.view(None)))

    board.serial_output.clear()
    feed.opened("serial")
    assert "does not answer" in run(6.5, lost="status")["board"]["trouble"]
    feed.received('>>> \n[1]\n{"type": "sample"}\n' + "[" * 100_000 + "\n")
    assert run(1.5, lost="events")["packs"] == []
    view = run(2)
    assert (view["board"]["trouble"], view["packs"][0]["part"]["name"]) == ("", "CM1006-HC")
    board.reset()
    again = run(3)
    assert again["run"] != view["run"] and again["packs"][0]["volts"]["cell"] > 3
