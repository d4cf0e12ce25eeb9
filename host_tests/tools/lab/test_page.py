"""The page, end to end in Chromium. Whatever takes `go` runs on the server and on the static site."""

import json
import re

import pytest

from cellguard_tools.lab.shelf import Shelf
from cellguard_tools.parts import load_part

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect
pytestmark = pytest.mark.xdist_group("lab_page")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def run_stage(page, number):
    expect(page.locator("#next")).to_contain_text(f"un step {number}")
    page.keyboard.press("n")
    expect(page.locator("#stages .done")).to_have_count(number)


def choose_file(page, name, text):
    with page.expect_file_chooser() as chooser:
        press(page, "Open a scenario or a part file")
    chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": text.encode("utf-16")})


def test_a_short_is_stepped_through_captured_released_and_saved(go, command, tmp_path):
    page = go()
    page.get_by_role("combobox", name="Part").select_option("DV6240-AABD")
    expect(page.locator(".chip-name")).to_have_text("DV6240-AABD")
    press(page, "Pause")
    press(page, "Short circuit")
    expect(page.locator(".amps")).to_have_text("30.9 A discharging")
    expect(page.locator("[data-flow=short]")).to_have_attribute("data-way", "out")

    timer = page.locator("[data-fault=short_circuit]")
    for _ in range(4):
        page.keyboard.press(".")
    expect(timer.locator(".count")).to_have_text("100 / 250 µs")
    expect(timer.locator("progress")).to_have_js_property("value", 0.4)
    for _ in range(6):
        page.keyboard.press(".")

    expect(page.locator(".state")).to_have_text("Short circuit")
    expect(page.locator(".why")).to_contain_text("above 190 mV for 250 µs")
    expect(page.locator(".status .release")).to_contain_text("remove the short")
    expect(page.locator("[data-gate=discharge] .switched")).to_have_text("OFF")
    expect(page.locator("[data-node=sense]")).to_be_hidden()  # an IC has no sense resistor
    expect(page.locator("[data-node=vm]")).to_have_text("3.71 V")
    expect(page.locator(".live svg")).to_contain_text("short 190 mV")
    expect(page.locator(".live .scale", has_text="0\xa0V").first).to_be_visible()
    assert page.locator(".live .zero").count() >= 1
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


def test_two_parts_meet_the_same_abuse_by_keyboard_alone(go):
    page = go()
    page.locator("#part").focus()

    def tab_to(control):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == control:
                return
        pytest.fail(f"Tab never reaches {control}")

    tab_to("beside")
    for key in ("Space", "c", "m", "Enter"):  # in an open list, letters choose
        page.keyboard.press(key)
    expect(page.locator(".name")).to_have_text(["DW01H", "CM1006-HC"])
    tab_to("worn")
    page.keyboard.press("Space")
    expect(page).to_have_url(re.compile("worn=true"))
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
    page.get_by_label("Slow motion for delays").check()


def test_a_letter_on_a_closed_list_is_a_shortcut_and_keeps_the_experiment(go):
    page = go("part=DW01H&paused=true")
    for control, key, plug in (
        ("part", "c", "charger"),
        ("chemistry", "s", "short"),
        ("beside", "l", "load"),
    ):
        page.locator(f"#{control}").press("d")
        page.locator(f"#{control}").press(key)
        expect(page.locator(f"[data-plug={plug}]")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("[data-plug][aria-pressed=true]")).to_have_count(3)
    assert [page.input_value(f"#{it}") for it in ("part", "beside", "chemistry")] == ["DW01H", "", "nmc"]


def test_a_lesson_takes_a_guess_shows_and_then_judges_it(go):
    page = go()
    press(page, "Inrush")
    expect(page.locator("#next")).to_have_text("Guess first, or run step 1")
    page.get_by_label("No: 4 A is over the limit.").check()
    expect(page.locator("#next")).to_have_text("Run step 1")
    run_stage(page, 1)
    expect(page.get_by_label("Yes, if it is quick.")).to_be_disabled()
    expect(page.locator("#answer")).to_have_text("")
    expect(page).to_have_url(re.compile("#lesson=inrush&guess=3&step=1$"))
    go("lesson=inrush&guess=3&step=3")
    expect(page.locator("#verdict")).to_have_text("✕ Not this time. The answer: Yes, if it is quick.")

    go("lesson=two-fets&guess=1&step=2")
    # Every state is there in words and shapes, and not only in colour.
    expect(page.locator(".switched")).to_have_text(["ON", "OFF, diode conducts"])
    expect(page.locator("[data-fault=overcharge] .count")).to_have_text("✕ tripped")
    expect(page.get_by_role("img", name="charge FET is OFF, diode conducts. 500 mA disch")).to_be_visible()
    go("lesson=two-fets&guess=1&step=3")
    run_stage(page, 4)
    expect(page.locator(".switched")).to_have_text(["OFF, diode conducts", "ON"])
    expect(page.locator("[data-flow=pack]")).to_have_attribute("data-way", "in")
    expect(page.locator("#answer")).to_contain_text("✓ You were right. Each FET has a body diode")
    press(page, "Share")
    expect(page.locator("#link")).to_have_value(re.compile("/#lesson=two-fets$"))
    press(page, "Close")
    page.keyboard.press("PageDown")
    expect(page.locator("#lesson-title")).to_have_text("0 V charging")


def test_opened_files_stay_text_and_survive_a_reload(go):
    page = go()
    title = "<img src=x><i>Prüfung</i>"
    choose_file(page, "it's <i>.toml", 'name = "Mine"\nbase = "DW01H"\n[delays]\nshort_circuit = "9 us"')
    expect(page.locator(".chip-name")).to_have_text("Mine")
    script = 'duration = "2 ms"\n[[step]]\nat = "1 ms"\nplug = "short"'
    choose_file(page, "s.toml", f"""title = "{title}"\npart = "parts/it's <i>.toml"\n{script}""")
    expect(page.locator("#pause")).to_have_text("Play")
    page.keyboard.press("l")
    expect(page).to_have_url(re.compile("paused=true&at_us=2000&files=.*&done="))

    page.reload()
    expect(page.locator("#now")).to_have_text("0:00:00.002000")
    expect(page.locator("#opened-title")).to_have_text(title)
    expect(page.locator(".why")).to_contain_text("for 9 µs")
    expect(page.locator("[data-plug][aria-pressed=true]")).to_have_text(["Load", "Short circuit"])
    page.get_by_label("Beside it").select_option("Mine")
    expect(page.locator(".name")).to_have_text(["Mine", "Mine"])
    press(page, "Save scenario")
    expect(page.locator("#replay")).to_contain_text("--part 'it'\\''s <i>.toml'")
    assert page.locator("img, i").count() == 1  # the logo


def test_a_bad_address_or_file_is_named_and_the_lab_goes_on(go):
    page = go("part=DP8261-SCB")
    page.evaluate("location.hash = 'lesson=<b>inrsh'")
    expect(page.get_by_role("alert")).to_contain_text("unknown value '<b>inrsh': did you mean inrush?")
    choose_file(page, "notes.toml", "dear diary")
    expect(page.get_by_role("alert")).to_contain_text("notes.toml: not valid TOML")
    page.keyboard.press("l")
    expect(page.get_by_role("alert")).to_be_empty()
    expect(page).to_have_url(re.compile("#part=DP8261-SCB.*done="))


def contrast(one, other):
    """As WCAG 2 defines it, of two CSS rgb() colours."""

    def luminance(colour):
        shares = [int(n) / 255 for n in re.findall(r"\d+", colour)[:3]]
        red, green, blue = (n / 12.92 if n <= 0.04045 else ((n + 0.055) / 1.055) ** 2.4 for n in shares)
        return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05

    return max(luminance(one), luminance(other)) / min(luminance(one), luminance(other))


def test_the_page_follows_the_theme_and_its_words_can_be_read_in_both(go):
    page = go("lesson=two-fets&guess=2&step=4")
    colours = """() => [...document.querySelectorAll(".state, .why, #verdict, #next, .rule, dd, svg text")]
        .filter((it) => it.checkVisibility() && !it.closest("[data-use=unplugged], .chip-name, .chip-note"))
        .map((it) => {
            let behind = it;
            while (getComputedStyle(behind).backgroundColor.startsWith("rgba")) behind = behind.parentElement;
            const ink = getComputedStyle(it)[it instanceof SVGElement ? "fill" : "color"];
            return [ink, getComputedStyle(behind).backgroundColor];
        })"""
    for theme, opposite in (("dark", "rgb(255, 255, 255)"), ("light", "rgb(0, 0, 0)")):
        page.emulate_media(color_scheme=theme)
        pairs = page.evaluate(colours)
        assert len(pairs) > 20 and min(contrast(*pair) for pair in pairs) >= 4.5
        assert contrast(pairs[-1][1], opposite) > 12


def test_only_a_first_visit_says_where_to_start(student, serve):
    url = serve().url
    page = student.open(url)
    expect(page.locator("#glossary")).to_contain_text(re.compile("VSS.*vm.*Body diode", re.DOTALL))
    press(page, "Start with lesson 1")
    expect(page.locator("#lesson-title")).to_have_text("Overcharge and hysteresis")
    expect(student.open(url).locator("#welcome")).to_be_hidden()


def test_a_name_from_the_command_line_stays_text(student, serve):
    sheet = load_part("DW01H")
    name = "<img src=x><b>bold</b>"  # a part file would not get this far
    own = type(sheet)(**vars(sheet) | {"part": sheet.part.replace(name=name)})
    page = student.open(serve(Shelf(own, "/parts/mine.toml")).url)
    page.get_by_label("Beside it").select_option(label=name)
    expect(page.locator(".chip-name")).to_have_text([name, name])
    assert page.locator("img").count() == 1  # the logo


def test_the_page_says_when_the_lab_has_stopped(student, serve):
    served = serve()
    page = student.open(served.url)
    served.stop()
    expect(page.get_by_role("alert")).to_contain_text("The lab was stopped in its terminal")
    expect(page.locator("aside")).to_have_js_property("inert", True)
