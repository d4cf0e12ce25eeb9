"""`--port`: the firmware's console behind a socket, shown in Chromium."""

import re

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
from cellguard_tools.lab.board import BoardFeed, Recording
from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.devices import Load, Short

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect


@pytest.mark.xdist_group("lab_board")
def test_a_board_is_shown_lost_and_found_again(visit, serve):
    pack, said = pack_for(load_board("pico"), Cell.fixed(3.8, 0.05)), []
    with (
        FakeBoard("CM1006-HC", pack=pack) as board,
        RigServer(board) as rig,
        BoardFeed(rig.url, said.append) as feed,
    ):
        page = visit(serve(board=feed))
        expect(page.locator(".chip-name")).to_have_text("CM1006-HC")
        expect(page.locator("#facts")).to_contain_text("pico")
        expect(page.locator(".state")).to_have_text("Normal")
        expect(page.locator("#time")).to_be_hidden()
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
def test_the_emulated_pico_is_shown_through_a_short_and_its_release(visit, serve):
    board, slowly = load_board("pico"), {"timeout": 120_000}
    pico = EmulatedPico(board, board_files(board, find("DP8261")))
    assert pico.wait_for(lambda: b'"ready"' in pico.serial_output, 1e6)
    with RigServer(pico) as rig, BoardFeed(rig.url, print) as feed:
        page = visit(serve(board=feed))
        expect(page.locator(".chip-name")).to_have_text("DP8261-SCB")
        expect(page.locator("[data-node=cell]")).to_have_text(re.compile(r"3\.(69|70)\d V"), **slowly)
        rig.call(pico.set_volts, vm=1.5)
        expect(page.locator(".state")).to_have_text("Short circuit", **slowly)
        expect(page.locator("[data-gate=discharge] .switched")).to_have_text("OFF")
        rig.call(pico.set_volts, vm=0)
        expect(page.locator(".state")).to_have_text("Normal", **slowly)
        expect(page.locator(".capture h3")).to_have_text("Trip 1 of 1")
