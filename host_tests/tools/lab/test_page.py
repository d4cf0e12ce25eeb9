"""The page, end to end in Chromium."""

import json
import re

import pytest

from cellguard_tools.lab import visit as visit_module
from cellguard_tools.lab.shelf import Shelf
from cellguard_tools.parts import load_part

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect
pytestmark = pytest.mark.xdist_group("lab_page")

SCREENS = [(1366, 768), (1366, 650), (1920, 1080), (1024, 768)]  # 650: a laptop's, inside a browser window

# Whatever is off the screen, or is too big for its box.
MISFITS = """() => [...document.querySelectorAll(
    "html, header, aside, aside > *, #lesson-text, footer, button, label, .card, .delays li, .delays li > *"
)].filter((it) => {
    const box = it.getBoundingClientRect();
    return it.clientWidth && (box.right > innerWidth + 1 || box.bottom > innerHeight + 1
        || it.scrollWidth > it.clientWidth + 2 || it.scrollHeight > it.clientHeight + 2);
}).map((it) => `${it.tagName} ${it.id} ${it.className} ${it.textContent.trim().slice(0, 30)}`)"""


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def run_stage(page, number):
    expect(page.locator("#next")).to_have_text(f"Run step {number}")
    page.keyboard.press("n")
    expect(page.locator("#stages .done")).to_have_count(number)


def assert_fits(page):
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        assert page.evaluate(MISFITS) == [], (width, height)


@pytest.fixture
def brisk(monkeypatch):
    monkeypatch.setattr(visit_module, "_STAGE_S", 0.05)


def test_a_short_is_stepped_through_captured_released_and_saved(visit, command, tmp_path):
    page = visit()
    page.get_by_role("combobox", name="Part").select_option("DV6240-AABD")
    expect(page.locator(".chip-name")).to_have_text("DV6240-AABD")
    press(page, "Pause")
    press(page, "Short circuit")
    expect(page.locator(".amps")).to_have_text("28.5 A discharging")
    expect(page.locator("[data-flow=short]")).to_have_attribute("data-way", "out")

    timer = page.locator("[data-fault=short_circuit]")
    for _ in range(4):
        page.keyboard.press(".")
    expect(timer.locator(".count")).to_have_text("100 µs / 250 µs")
    expect(timer.locator("progress")).to_have_js_property("value", 0.4)
    assert_fits(page)
    for _ in range(6):
        page.keyboard.press(".")

    expect(page.locator(".state")).to_have_text("Short circuit")
    expect(page.locator(".why")).to_contain_text("above 190 mV for 250 µs")
    expect(page.locator(".status .release")).to_contain_text("remove the load")
    expect(page.locator("[data-gate=discharge] .switched")).to_have_text("OFF")
    expect(page.locator("[data-node=sense]")).to_have_text("0 mV")
    expect(page.locator("[data-node=vm]")).to_have_text("3.71 V")
    expect(page.locator(".live svg")).to_contain_text("short 190 mV")
    expect(page.get_by_role("img", name="Short circuit, cut after 250 µs")).to_contain_text("190 mV")

    press(page, "Short circuit")
    expect(page.locator(".state")).to_have_text("Normal")
    with page.expect_download() as download:
        press(page, "Save scenario")
    expect(page.get_by_role("dialog")).to_contain_text("cellguard simulate lab.toml")
    download.value.save_as(tmp_path / "lab.toml")
    _, trip, release = json.loads(command("simulate", tmp_path / "lab.toml", "--json")[1])["events"]
    assert (trip["faults"], release["faults"]) == (["short_circuit"], [])
    expect(page.locator("#now")).to_contain_text(f"{trip['time_s'] % 60:09.6f}")


def test_two_parts_meet_the_same_abuse_by_keyboard_alone(visit):
    page = visit()

    def tab_to(control):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == control:
                return
        pytest.fail(f"Tab never reaches {control}")

    tab_to("beside")
    page.keyboard.press("c")  # CM1006-HC, and not the charger's shortcut
    expect(page.locator(".name")).to_have_text(["DW01H", "CM1006-HC"])
    tab_to("worn")
    page.keyboard.press("Space")
    tab_to("load-current")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#load-current")).to_have_attribute("aria-valuetext", "2.00 A")
    tab_to("speed")
    for _ in range(2):
        page.keyboard.press("ArrowRight")
    tab_to("slow")
    page.keyboard.press("Space")
    page.keyboard.press("l")
    expect(page.locator("[data-plug=load]")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("[data-plug=charger]")).to_have_attribute("aria-pressed", "false")
    page.locator("#percent").press("Home")
    for _ in range(12):
        page.keyboard.press("ArrowRight")
    page.keyboard.press("l")
    expect(page.locator("[data-plug=load]")).to_have_attribute("aria-pressed", "false")
    page.keyboard.press("l")

    expect(page.locator(".state").last).to_have_text("Overdischarge, asleep")
    expect(page.locator(".capture h3").first).to_have_text(re.compile(r"Trip \d\d+ of"))
    page.keyboard.press("p")
    expect(page.locator("#pause")).to_have_text("Play")
    count = int(page.locator(".capture h3").first.inner_text().split()[-1])
    page.get_by_role("button", name="Earlier trip").first.press("Enter")
    expect(page.locator(".capture h3").first).to_have_text(f"Trip {count - 1} of {count}")
    assert_fits(page)


def test_a_lesson_asks_shows_and_then_explains(visit, brisk):
    page = visit()
    page.get_by_label("Slow motion for delays").uncheck()
    press(page, "Two FETs")
    expect(page.locator("#question")).to_contain_text("Why does every pack have two?")
    run_stage(page, 1)
    expect(page.locator(".amps")).to_have_text("no current")
    run_stage(page, 2)
    # Every state is there in words and shapes, and not only in colour.
    expect(page.locator(".switched")).to_have_text(["ON", "OFF, diode conducts"])
    expect(page.locator("[data-fault=overcharge] .count")).to_have_text("✕ tripped")
    expect(
        page.get_by_role("img", name="The charge FET is OFF, diode conducts. 500 mA discharging")
    ).to_be_visible()
    expect(page.locator("#explanation")).not_to_contain_text("body diode")
    run_stage(page, 3)
    run_stage(page, 4)
    expect(page.locator(".switched")).to_have_text(["OFF, diode conducts", "ON"])
    expect(page.locator("[data-flow=pack]")).to_have_attribute("data-way", "in")
    expect(page.locator("#explanation")).to_contain_text("body diode")

    page.keyboard.press("PageDown")
    expect(page.locator("#lesson-title")).to_have_text("0 V charging")
    run_stage(page, 1)
    run_stage(page, 2)
    expect(page.locator(".state")).to_have_text(["Normal", "Overdischarge + empty cell"])
    assert_fits(page)
    press(page, "Now try it yourself")
    expect(page.get_by_label("Chemistry")).to_be_visible()


def test_a_users_names_stay_text(visit, serve):
    sheet = load_part("DW01H")
    name = "<img src=x><b>bold</b>"  # a part file would not get this far
    own = type(sheet)(**vars(sheet) | {"part": sheet.part.replace(name=name)})
    page = visit(serve(Shelf(own, "/parts/it's <i>$mine</i>.toml")))
    expect(page.locator(".chip-name")).to_have_text(name)
    page.get_by_label("Beside it").select_option(label=name)
    expect(page.locator(".name")).to_have_text([name, name])
    press(page, "Save scenario")
    expect(page.locator("#replay")).to_contain_text("--part '/parts/it'\\''s <i>$mine</i>.toml'")
    assert page.locator("img, i").count() == 1  # the logo


def test_the_page_says_when_the_lab_has_stopped(visit, serve):
    served = serve()
    page = visit(served)
    served.stop()
    expect(page.get_by_role("alert")).to_contain_text("The lab was stopped in its terminal")
    expect(page.locator("aside")).to_have_js_property("inert", True)
