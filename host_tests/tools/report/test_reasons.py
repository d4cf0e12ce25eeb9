"""Explanations follow from the transition that fired, and from what is attached."""

import pytest

from cellguard import protector as ic
from cellguard.events import Event
from cellguard.parts import find
from cellguard.transition import CELL, SENSE, Transition, above, below
from cellguard_tools.report import reasons

DW01H = find("DW01H")


def why(name, before, after, cell, vm, sense=0, attached=None):
    return reasons.why(find(name), before, Event(0, after, cell, vm, sense), attached)


@pytest.mark.parametrize(
    ("attached", "ending"),
    [
        (None, "is below 150 mV."),
        (set(), "the load is gone."),
        ({"load"}, "the load draws too little now to hold the fault."),
        ({"load", "charger"}, "a charger has pulled it down."),
        ({"short", "bridge"}, "a wire bridges the FETs."),
    ],
)
def test_what_ended_an_overload_is_named_only_if_it_is_known(attached, ending):
    assert why("DW01H", ic.SHORT_CIRCUIT, 0, 4000, 140, attached=attached).endswith(ending)


@pytest.mark.parametrize("attached", [None, {"short"}, {"reversed charger"}, {"short", "load"}])
@pytest.mark.parametrize("name", ["DW01H", "BQ29700", "DV6240-AABD"])
def test_no_charger_is_advised_where_it_might_feed_a_short(name, attached):
    assert "a charger" not in reasons.release(find(name), ic.SHORT_CIRCUIT, attached)


def test_a_short_has_to_go_before_a_charger_can_help():
    assert reasons.release(DW01H, ic.OVERDISCHARGE, {"short"}).startswith("Remove the short first.")
    assert "attach a charger" in reasons.release(DW01H, ic.SHORT_CIRCUIT, {"load"})


def test_a_sagging_cell_is_not_called_empty_nor_its_recovery_a_charger():
    assert why("DW01H", 0, ic.ZERO_VOLT, 110, 90, 90).startswith(
        "The load has dragged the cell down to 0.110 V"
    )
    assert why("DW01H", ic.OVERDISCHARGE, ic.OVERDISCHARGE | ic.ZERO_VOLT, 1400, 1400).startswith(
        "The cell (1.400 V)"
    )
    recovered = why("DW01H", ic.OVERDISCHARGE | ic.ZERO_VOLT, ic.OVERDISCHARGE, 2900, 2900)
    assert recovered == "The cell (2.900 V) is back at or above 1.500 V, enough to run the IC."


def test_a_reading_that_has_moved_on_since_the_trip_is_not_quoted():
    text = why("DW01H", 0, ic.SHORT_CIRCUIT, 3800, 3800, 0)
    assert text == "A very large current held the sense voltage above 1.00 V for 5 µs."


def test_the_rarer_rules():
    assert why("BQ29700", ic.SHORT_CIRCUIT, 0, 3800, 2000, attached=set()) == (
        "The pack's voltage (1.80 V) is at or above 1.00 V: the load is gone (after a release delay of 8 ms)."
    )
    assert "(9.00 V) is above 8.00 V" in why("AP9101C-AA", 0, ic.CHARGER_OVERVOLTAGE, 4000, -5000)
    assert "below 7.30 V: remove the charger" in reasons.release(find("AP9101C-AA"), ic.CHARGER_OVERVOLTAGE)


def test_a_cause_has_no_readings():
    assert reasons.cause(find("CM1006"), ic.OVERDISCHARGE) == "The cell stayed below 2.500 V for 128 ms."
    assert reasons.cause(find("DP8261"), ic.ASLEEP) == "vm is above half the cell, so the IC sleeps."


def test_a_pack_with_no_cell():
    assert "The cell is out" in why("DW01H", 0, ic.STOPPED, 0, 0, attached={"no cell"})
    assert reasons.release(DW01H, ic.STOPPED, {"no cell"}) == "Put the cell back."


def test_a_new_rule_is_explained_with_no_words_of_its_own(monkeypatch):
    table = (
        Transition("new", (CELL, below, 3300), (SENSE, above, 40), delay_us=2000, sets=ic.OVERDISCHARGE),
        Transition("newer", (CELL, above, 3600), clears=ic.OVERDISCHARGE),
    )
    monkeypatch.setattr(reasons, "transitions", lambda *_, **__: table)
    part = DW01H.replace(name="with a new rule")
    assert reasons.why(part, 0, Event(0, ic.OVERDISCHARGE, 3200, 50, 50)) == (
        "The cell (3.200 V) stayed below 3.300 V and the sense voltage (50 mV) stayed above 40 mV for 2 ms."
    )
    assert reasons.release(part, ic.OVERDISCHARGE) == "Discharging resumes when the cell is above 3.600 V."
