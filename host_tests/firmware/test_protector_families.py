"""The rules that only one family has, in its own datasheet's figures."""

import pytest

from sheets import BY_NAME, Ic

BQ29700, AP9101C, XB8089 = (BY_NAME[name] for name in ("BQ29700", "AP9101C-AA", "XB8089D0"))


@pytest.mark.parametrize(
    ("fault", "tripping", "holding", "releasing", "delay_us"),
    [
        ("overcharge", (4300, 0), (4175, 0), (4174, 0), 12_000),
        ("overcharge", (4300, 0), (4275, 700), (4274, 700), 12_000),
        ("overdischarge", (2700, 0), (2900, -699), (2901, -699), 8_000),
        ("overdischarge", (2700, 0), (2801, -699), (2801, -700), 8_000),
        ("discharge_overcurrent", (3800, 200), (3800, 2801), (3800, 2800), 8_000),
        ("short_circuit", (3800, 600), (3000, 2001), (3000, 2000), 8_000),
        ("charge_overcurrent", (3800, -200), (3800, -100), (3800, -99), 8_000),
    ],
)
def test_a_bq2970_releases_once_the_condition_has_held_for_its_delay(
    fault, tripping, holding, releasing, delay_us
):
    ic = Ic(BQ29700)
    assert ic.hold(1_250_000, *tripping) == ic.hold(1_000_000, *holding) == [fault]
    assert ic.hold(delay_us - 1, *releasing) == [fault]
    ic.read(*holding)  # which starts the delay afresh
    assert ic.hold(delay_us - 1, *releasing) == [fault]
    assert ic.hold(1, *releasing) == []


def test_a_bq2970_sleeps_with_under_1_3_v_across_the_pack():
    ic = Ic(BQ29700)
    ic.hold(144_000, 2700)
    for vm, asleep in ((1400, False), (1401, True), (1400, False)):
        ic.read(2700, vm)
        assert ic.asleep == asleep
    assert ic.hold(1_000_000, 3500, 2201) == ["overdischarge"]
    assert ic.hold(8_000, 3500, 2200) == []


def test_an_xb8089_sleeps_above_1_5_v_and_wakes_with_1_3_v_across_the_pack():
    ic = Ic(XB8089)
    ic.hold(40_000, 2000)
    for vm, asleep in ((1500, False), (1501, True), (701, True), (700, False), (1500, False)):
        ic.read(2000, vm)
        assert ic.asleep == asleep
    assert ic.read(3500, 1501) == ["overdischarge"]
    assert ic.read(3500, 1500) == []


def test_an_ap9101c_stops_charging_at_once_above_8_v_and_resumes_below_7_3_v():
    ic = Ic(AP9101C)
    for pack, faults in (
        (8000, []),
        (8001, ["charger_overvoltage"]),
        (7300, ["charger_overvoltage"]),
        (7299, []),
    ):
        assert ic.read(3500, 3500 - pack, sense=0) == faults
        assert ic.gates == (not faults, True)


def test_charger_overvoltage_guards_a_flat_cell_which_has_no_charge_current_limit():
    ic = Ic(AP9101C)
    assert ic.hold(115_000, 1000, -6000) == ["overdischarge"]
    assert ic.read(1000, -8000) == ["overdischarge", "charger_overvoltage"]
    assert Ic(AP9101C, running=False).read(3500, -8500) == ["charger_overvoltage"]
