import csv
import json

import pytest

from cellguard_tools.device.link import Sample
from cellguard_tools.device.view import View


@pytest.fixture
def at_sample(monkeypatch):
    """Do something when the monitor shows its nth sample, or says a text that begins so."""
    actions, shown, show, say = {}, [], View.show, View.say

    def show_and_act(view, item):
        show(view, item)
        if isinstance(item, Sample):
            shown.append(item)
            actions.pop(len(shown), lambda: None)()

    def say_and_act(view, text):
        say(view, text)
        actions.pop(text.partition(":")[0], lambda: None)()

    monkeypatch.setattr(View, "show", show_and_act)
    monkeypatch.setattr(View, "say", say_and_act)
    return actions


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def press_ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("board", ["pico", "pico_desk"])
def test_a_trip_is_explained_recorded_and_replayed(serve, command, tmp_path, board):
    server, path = serve("DW01H", board, vm=0.05), tmp_path / "run.csv"
    rig, write = server.rig, server.rig.write

    def write_and_drain_soon(data):  # by the board's clock, which does not wait for the monitor
        if b"stream 100" in data:
            rig.hardware.clock.after(350_000, lambda: rig.set_volts(cell=2.3))
        write(data)

    rig.write = write_and_drain_soon
    status, out, _ = command("monitor", "--port", server.url, "--csv", path, "--duration", "3s")
    assert status == 0
    assert "OVERDISCHARGE: charge on, discharge OFF" in out
    assert "stayed below 2.400 V for 80 ms" in out
    assert path.read_text().startswith("time_s,cell_v,vm_v,sense_v,current_a,charge,discharge,faults\n0.000,")
    first, *_, last = rows = rows_of(path)
    rows = [row for row in rows if row["faults"] != "stopped"]  # a sample may catch it saving its log
    assert len(rows) in range(30, 34)
    assert float(first["cell_v"]) == pytest.approx(3.7, abs=0.003)
    assert first["current_a"] == "" if board == "pico_desk" else -1.03 < float(first["current_a"]) < -0.97
    assert (last["charge"], last["discharge"], last["faults"]) == ("1", "0", "overdischarge")

    status, out, _ = command("replay", path, "--part", "DW01H", "--json")
    assert (status, json.loads(out)["samples"]) == (0, len(rows))
    assert [event["faults"] for event in json.loads(out)["events"]] == [["overdischarge"]]


def test_it_carries_on_after_a_power_cut(serve, command, at_sample, tmp_path):
    server, path = serve("DW01H"), tmp_path / "run.csv"

    def cut_power():
        server.call(server.rig.run_us, 5e6)  # the monitor is 250 samples behind, as on a busy machine
        server.unplug()

    def power_up():
        server.call(server.rig.set_volts, cell=3.9)
        server.call(server.rig.reset)
        server.replug()
        at_sample[len(rows_of(path)) + 100] = press_ctrl_c  # counted from here, however long the backlog

    at_sample.update({20: cut_power, "Waiting": power_up})
    status, out, _ = command("monitor", "--port", server.url, "--csv", path, "--period", "20ms")
    rows = rows_of(path)
    times_s = [float(row["time_s"]) for row in rows]
    assert status == 0
    assert "Meanwhile: start 2, 0:00:00.030  stopped: power_on" in out
    assert len(rows) >= 20 + 250 + 100
    assert times_s == sorted(times_s)
    assert times_s[-1] > 0.02 * (20 + 250 + 100 - 2)
    assert [round(float(row["cell_v"]), 1) for row in (rows[0], rows[-1])] == [3.7, 3.9]


def test_rows_of_a_stopped_protector_are_not_replayed_as_an_empty_cell(serve, command, at_sample, tmp_path):
    server, path = serve("DW01H"), tmp_path / "run.csv"
    at_sample[2] = lambda: server.call(server.rig.write, b"restart\n")
    command("monitor", "--port", server.url, "--csv", path, "--duration", "3")
    assert {row["cell_v"] for row in rows_of(path) if row["faults"] == "stopped"} == {""}
    assert json.loads(command("replay", path, "--part", "DW01H", "--json")[1])["events"] == []


def test_a_file_is_replaced_only_when_asked_and_a_board_is_there(serve, command, tmp_path):
    server, path = serve(), tmp_path / "run.csv"
    path.write_text("mine")
    status, _, err = command("monitor", "--port", server.url, "--csv", path)
    assert (status, "--overwrite" in err) == (2, True)
    assert command("monitor", "--port", tmp_path / "none", "--csv", path, "--overwrite")[0] == 2
    assert path.read_text() == "mine"
    assert command("monitor", "--port", server.url, "--csv", path, "--overwrite", "--duration", "0.1")[0] == 0
    assert rows_of(path)


def test_the_stored_log_and_a_board_with_damaged_settings(serve, command):
    url = serve(files={"cellguard.json": "{"}).url
    assert "stopped: cannot start: /cellguard.json" in command("monitor", "--port", url, "--log")[1]
    status, out, _ = command("monitor", "--port", url, "--duration", "0.2")
    assert (status, out.startswith("No part on pico")) == (0, True)
    assert "charge OFF, discharge OFF  stopped" in out


@pytest.mark.parametrize("option", [("--period", "1ms"), ("--period", "often"), ("--duration", "0")])
def test_bad_options(command, option):
    status, _, err = command("monitor", *option)
    assert (status, err.startswith(f"cellguard: {option[0]}")) == (2, True)
