"""Names that programs could import from the first release."""

from cellguard.parts import Part, find
from cellguard_tools.parts import all_parts


def test_datasheet_puts_a_familys_limits_around_any_part():
    from cellguard_tools.parts.catalogue import datasheet

    changes = {"overcharge_mv": 4350, "overcharge_release_mv": 4350, "overcharge_us": 512_000}
    part = Part(find("DV6240-AABD").to_dict() | changes | {"zero_volt_charging": True, "zero_volt_mv": 700})
    sheet = datasheet(part, "DV6240")
    assert sheet.part is part and sheet.pull_down_ohm == 60e3
    assert [sheet.limits[field] for field in changes] == [(4330, 4370), (4330, 4370), (358_400, 665_600)]
    assert sheet.limits["zero_volt_mv"] == (0, 1700)
    assert all(datasheet(it.part, it.family) == it for it in all_parts())


def test_the_markdown_tables():
    from cellguard_tools.parts import tables

    assert "| DW01H | lithium-ion | 4.300 V |" in tables.overview_markdown()
    assert "| DW01H | 2.4 / 3 / 3.6 |" in tables.currents_markdown()
    assert "| DW01H | 4250 / 4300 / 4350 |" in tables.thresholds_markdown()
    assert "| DW01H | – / 100 / 200 |" in tables.delays_markdown()
