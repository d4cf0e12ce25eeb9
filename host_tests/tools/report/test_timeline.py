import pytest

from cellguard import parts
from cellguard import protector as ic
from cellguard.events import FAULT_NAMES, Event
from cellguard_tools.report import progress, reasons, timeline

DW01H = parts.find("DW01H")


@pytest.mark.parametrize(
    ("name", "previous", "state", "readings_mv", "words"),
    [
        ("DW01H", 0, ic.OVERCHARGE, (4400, 0), "The cell (4.400 V) stayed above 4.300 V for 100 ms."),
        ("DW01H", 0, ic.OVERDISCHARGE, (2399.99, 0), "The cell stayed below 2.400 V for 80 ms."),
        ("DW01H", 0, ic.SHORT_CIRCUIT, (3000, 1500), "above 1.00 V for 5 µs (1.50 V at the trip)"),
        ("CM1006", 0, ic.CHARGE_OVERCURRENT, (3800, -200), "below -150 mV for 8 ms"),
        ("DW01H", ic.OVERCHARGE, 0, (4200, 700), "looks like a load"),
        ("DW01H", ic.OVERCHARGE, 0, (4000, 0), "below 4.100 V, the release level"),
        ("DW01H", ic.OVERDISCHARGE, 0, (2500, -700), "shows a charger"),
        ("DV6240-AABD", ic.SHORT_CIRCUIT, 0, (3800, 100), "vm (100 mV) is below 190 mV"),
        ("DW01H", ic.SHORT_CIRCUIT, 0, (3800, -700), "a charger has pulled it down"),
        ("DW01H", ic.CHARGE_OVERCURRENT, 0, (3800, 0), "the charger has let go"),
        ("CM1006", ic.OVERDISCHARGE, ic.OVERDISCHARGE | ic.ASLEEP, (2400, 2400), "the IC sleeps"),
        ("CM1006", ic.OVERDISCHARGE, ic.OVERDISCHARGE | ic.ZERO_VOLT, (900, 0), "is below 1.200 V"),
        (
            "DW01H",
            ic.STOPPED,
            ic.OVERCHARGE,
            (4400, 0),
            "Started with the cell at 4.400 V, above the 4.300 V",
        ),
    ],
)
def test_reasons_quote_the_parts_numbers(name, previous, state, readings_mv, words):
    assert words in reasons.why(parts.find(name), previous, Event(0, state, *readings_mv, readings_mv[1]))


def test_a_replaced_fault_is_not_called_released():
    assert "load" not in reasons.why(DW01H, ic.SHORT_CIRCUIT, Event(0, ic.OVERDISCHARGE, 2000, 2000, 0))


def test_a_boards_cause_is_passed_on():
    assert "(cell_rail)" in reasons.why(DW01H, 0, Event(0, ic.SENSOR_FAULT, 0, 0, 0, "cell_rail"))


def test_release_follows_each_parts_rules():
    assert "3.000 V by itself" in reasons.release(DW01H, ic.OVERDISCHARGE)
    assert "sleeps" in reasons.release(parts.find("CM1006"), ic.OVERDISCHARGE)
    assert "4.075 V with the charger removed" in reasons.release(parts.find("CM1006"), ic.OVERCHARGE)
    assert reasons.release(DW01H, 0) == ""
    assert all(reasons.release(parts.find(name), bit) for name in parts.names() for bit, _ in FAULT_NAMES)


def chatter(cycles, start_us=0):
    return [
        Event(start_us + 40_000 * n, ic.OVERDISCHARGE * (1 - n % 2), 2300, 0, 0) for n in range(2 * cycles)
    ]


def test_cycling_is_counted_and_what_follows_is_shown():
    text = "\n".join(timeline.lines(DW01H, [*chatter(1000), Event(10**8, ic.OVERCHARGE, 4400, 0, 0)]))
    assert "999 more trips, about one every 80 ms" in text
    assert "0:01:40.000000  OVERCHARGE" in text and text.count("\n") < 15


def test_a_few_repeats_are_shown_in_full():
    assert "\n".join(timeline.lines(DW01H, chatter(3))).count("OVERDISCHARGE") == 3


def test_a_pause_or_a_note_ends_a_spell():
    entries = timeline.entries(
        chatter(20) + chatter(20, 10**9) + chatter(20, 10**9 + 1_600_000), [(10**9 + 1_590_000, "hi")]
    )
    assert [entry.changes for entry in entries if isinstance(entry, timeline.Cycling)] == [38, 39, 38]


def test_a_boards_restart_is_a_start():
    events = [Event(5, ic.SHORT_CIRCUIT, 3800, 0, 0, boot=1), Event(1, 0, 3800, 0, 0, boot=2)]
    assert "Started" in list(timeline.lines(DW01H, events))[-1]


def test_progress_is_silent_until_a_run_is_long(capsys, monkeypatch):
    clock_s = [0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock_s[0])
    with progress.shown("working") as report:
        for clock_s[0] in (0.5, 2, 3, 8):
            report(clock_s[0] / 10)
    assert capsys.readouterr() == ("", "working:  20%\nworking:  80%\n")
