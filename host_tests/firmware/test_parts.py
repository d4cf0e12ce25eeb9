"""The table of parts, and what a part of one's own must satisfy."""

import pytest

from cellguard import parts
from sheets import SHEETS


def test_the_table_has_every_part():
    assert parts.names() == [sheet.name for sheet in SHEETS]


@pytest.mark.parametrize("sheet", SHEETS, ids=lambda sheet: sheet.name)
def test_a_part_is_found_in_any_case_and_survives_being_stored(sheet):
    part = parts.find(sheet.name.lower())
    part.check()
    assert part.name == sheet.name
    assert vars(parts.Part(part.to_dict())) == vars(part)


def test_a_family_names_a_part_only_where_it_has_one():
    assert parts.find("cm1006").name == "CM1006-HC"
    for name in ("DV6240", "DW01", "AP9101C", "BQ2970", "XB8089", ""):
        with pytest.raises(ValueError, match="unknown part"):
            parts.find(name)


def test_a_part_stored_without_the_optional_fields_has_none_of_their_rules():
    stored = {field: getattr(parts.find("BQ29700"), field) for field in parts.FIELDS} | {"sleep": "never"}
    part = parts.Part(stored)
    part.check()
    assert (part.to_dict(), part.overload_release_mv, part.charger_mv) == (stored, None, -100)


def test_replace_makes_a_copy_and_knows_its_fields():
    part = parts.find("DW01H")
    assert (part.replace(overcharge_mv=4200).overcharge_mv, part.overcharge_mv) == (4200, 4300)
    with pytest.raises(ValueError, match="no field overcharge"):
        part.replace(overcharge=4200)
    with pytest.raises(ValueError, match="has no overcharge_mv"):
        parts.Part({"name": "mine"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"overcharge_mv": 4.3}, "must be of type int"),
        ({"overcharge_mv": True}, "must be of type int"),
        ({"zero_volt_charging": 1}, "must be of type bool"),
        ({"overcharge_us": None}, "must be of type int"),
        ({"short_circuit_us": 0}, "between 1 us and 60 s"),
        ({"overcharge_us": 60_000_001}, "between 1 us and 60 s"),
        ({"sleep": "often"}, "unknown sleep rule"),
        ({"charge_overcurrent_mv": 0}, "must be below 0 V"),
        ({"overcharge_release_mv": 4301}, "overcharge_release must not be above overcharge"),
        ({"overdischarge_release_mv": 2399}, "overdischarge must not be above overdischarge_release"),
        ({"overdischarge_release_mv": 4100}, "overdischarge_release must be below overcharge_release"),
        ({"short_circuit_mv": 150}, "discharge_overcurrent must be below short_circuit"),
        ({"overload_release_us": 0}, "between 1 us and 60 s"),
        ({"wake_mv": "1300"}, "must be of type int"),
        ({"charger_detection_mv": 700}, "charger_detection must be below 0 V"),
        ({"overload_release_mv": 0}, "overload_release must be above 0 V"),
        ({"overload_release_mv": 2400}, "overload_release must be below overdischarge"),
        ({"sleep": "by_level"}, "needs a wake level"),
        ({"sleep_mv": 1500}, "no other rule has levels"),
        ({"charger_overvoltage_mv": 8000}, "go together"),
        ({"charger_overvoltage_mv": 7000, "charger_overvoltage_release_mv": 7300}, "must not be above"),
        (
            {"charger_overvoltage_mv": 4300, "charger_overvoltage_release_mv": 4200},
            "overcharge must be below",
        ),
        ({"zero_volt_mv": 2400}, "zero_volt must be below overdischarge"),
    ],
)
def test_a_part_that_contradicts_itself_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        parts.find("DW01H").replace(**change).check()
