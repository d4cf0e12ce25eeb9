"""Trouble that people have reported, as shipped scenarios. The expected values are worked out by hand."""

import json
import math
import subprocess
import sys

import pytest
from pytest import approx

from cellguard_tools.sim.scenario_file import shipped_names
from cellguard_tools.testing import ProtectedBoard, ProtectedPack, simulate


@pytest.fixture
def result(command):
    return lambda *arguments: json.loads(command("simulate", *arguments, "--json")[1])


def upper_root_v(source_v, ohm, watts):
    return source_v / 2 + math.sqrt(source_v**2 / 4 - ohm * watts)


def test_a_converter_starts_only_once_the_fets_have_been_bridged(result):
    # 4 V into three times 50 mΩ puts 1.33 V on vm, falling with 70 µs: above 1 V for longer than 5 µs.
    run = result("converter-start")
    _, trip, release = run["events"]
    assert (trip["time_s"], trip["faults"]) == (1.000005, ["short_circuit"])
    assert run["steps"][2]["time_s"] == 4 < release["time_s"] < 4.001
    assert run["cut_first"]["by"] == "the protector"
    volts = upper_root_v(4, 0.1, 3)  # less 1 mV on the RC pair, after two seconds
    assert (run["final"]["pack_v"], run["final"]["current_a"]) == approx((volts, -3 / volts), abs=0.002)


def test_a_node_reboots_for_most_of_an_hour_and_the_converter_cut_first(result, command):
    # It browns out at 3 V with 1/6 A through 0.57 Ω: 3.095 V at rest, which is 4.776 %. From 8 % that is
    # 58.0 C, at 163 mA on average. It then tries until 5 mA leave 3.05 V: 3.053 V or 4.044 %, after another
    # 13.2 C at 5.27 mA, since each second has a millisecond of 272 mA.
    run = result("node-reboots")
    browns_out = run["devices"][0]
    assert (browns_out["name"], browns_out["does"]) == ("node", "browns out")
    assert browns_out["from_s"] == approx(58.0 / 0.163, rel=0.01)
    assert browns_out["times"] == approx(13.2 / 0.00527, rel=0.01)
    assert run["trips"] == {} and run["cut_first"]["by"] == "node"
    out = command("simulate", "node-reboots")[1]
    assert "Cut first: node" in out and len(out.splitlines()) < 25


def test_a_protector_with_a_high_limit_cuts_before_the_converter(protected_pack):
    pack = protected_pack("DP8261", voltage="3.05 V", resistance="0.5 ohm")
    pack.plug("converter", power="500 mW", off_below="2.7 V")
    pack.run("1 s")
    assert pack.faults == ["overdischarge"]
    assert (pack.times("converter", "loses its supply"), pack.times("converter", "browns out")) == (1, 0)


def test_precharge_cannot_carry_a_solar_nodes_load(result):
    # 104 mA in and 170 mA out. From 2.6 V (0.435 %) to 2.4046 V (-0.191 %) is 45.1 C.
    run = result("solar-node")
    assert run["events"][0]["current_a"] == approx(-0.066)
    assert run["events"][1]["time_s"] == approx(45.07 / 0.066, rel=0.002)
    assert run["final"]["faults"] == ["overdischarge"] and run["final"]["cell_v"] < 2.41
    assert "precharge" in run["final"]["devices"]["tp4056"]


def test_the_charge_never_ends_until_the_load_is_gone(result):
    run = result("endless-charge")
    assert run["events"][0]["current_a"] == approx(0.85)
    assert (run["steps"][2]["pack_v"], run["steps"][2]["current_a"]) == approx((4.2, 0), abs=0.002)
    assert [(it["does"], it["from_s"]) for it in run["devices"]] == [("ends the charge", 10800.0018)]


def test_a_meter_shows_nothing_then_the_cell_then_a_phantom(result, command):
    run = result("meter")
    assert run["steps"][2]["pack_v"] < 0.02
    assert (run["events"][2]["pack_v"], run["events"][2]["current_a"]) == approx((3.8, -380e-9))
    diode_v = 0.031 * math.log(414e-9 / 1e-10)
    assert run["final"]["pack_v"] == approx(4.4 - diode_v, abs=0.001)
    assert "OVERCHARGE: charge OFF, discharge on  [4.142 V, 413.9 nA out]" in command("simulate", "meter")[1]


def test_only_the_low_cell_trips_through_8205a_fets(result):
    # The sheet's 21 and 27 mΩ a half, on 1 / (gate - 0.75 V): 21.46 mΩ at 4.2 V and 25.35 mΩ at 2.8 V.
    run = result("low-cell-trips")
    assert run["steps"][0]["pack_v"] == approx(4.2 - 3.1 * 0.04292, abs=1e-4)
    assert (run["events"][1]["time_s"], run["events"][1]["vm_v"]) == approx((3.013, 3.1 * 0.0507), abs=1e-4)


def test_pwm_peaks_over_the_limit_do_not_trip(result):
    run = result("dimmed-lamp")
    assert [step["current_a"] for step in run["steps"][:3]] == [-4] * 3 and run["trips"] == {}


def test_a_cell_that_is_put_back_starts_the_ic_anew(protected_pack):
    pack = protected_pack("DW01H", first_connection_lock=True)
    pack.plug("resistor", resistance="1 kohm")
    pack.plug("bridge")
    pack.unplug("bridge")
    assert pack.discharge
    pack.remove_cell()
    pack.run("1 s")
    assert (pack.charge, pack.discharge, pack.pack_v) == (False, False, 0)
    pack.insert_cell()
    assert pack.faults == ["first_connection"]


def test_taking_the_cell_out_is_no_trip(result):
    assert result("cell-swap")["trips"] == {"short_circuit": 1}
    assert len(simulate("cell-swap").trips) == 1


def test_the_fixtures_take_fets():
    pack = ProtectedPack("DW01H", fets="8205a", parallel=2, chemistry="fixed", voltage=2.5, resistance=0)
    pack.plug("load", current=2)
    assert pack.vm_v == approx(0.054)


@pytest.mark.parametrize(
    ("kind", "settings", "current_a"),
    [
        ("converter", {"power": "1.9 W"}, -0.5),
        ("tp4056", {"current": "500 mA"}, 0.5),
        ("bridge", {}, 0),
    ],
)
def test_the_new_devices_work_on_a_fake_board(kind, settings, current_a):
    with ProtectedBoard("DW01H", chemistry="fixed", voltage=3.85) as board:
        board.plug(kind, **settings)
        board.run("20 ms")
        assert board.current_a == approx(current_a, abs=0.002) and not board.trips


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("converter-start", "may"),
        ("node-reboots", "never"),
        ("solar-node", "always"),
        ("low-cell-trips", "may"),
    ],
)
def test_the_new_devices_work_in_compare(command, name, verdict):
    assert (
        json.loads(command("compare", name, "--part", "DW01H", "--json")[1])["parts"]["DW01H"]["verdict"]
        == verdict
    )


def test_no_shipped_scenario_earns_a_warning():
    assert {name: simulate(name).warnings for name in shipped_names()} == {
        name: [] for name in shipped_names()
    }


def test_the_simulator_loads_no_heavy_library():
    program = (
        "import sys; from cellguard_tools.sim import engine, scenario_file, summary;"
        "engine.Simulation(scenario_file.load_scenario('converter-start')).run();"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert not {"numpy", "matplotlib", "cellguard_tools.logs"} & set(loaded.split())
