import json
from xml.etree import ElementTree

import pytest


def boards_json(command, *arguments):
    status, out, err = command("boards", *arguments, "--json")
    assert (status, err) == (0, "")
    return json.loads(out)


def test_json_keeps_the_contract(command):
    boards = boards_json(command)
    assert {"pico", "pico_w", "pico2", "esp32", "esp32_s3", "esp32_c3", "mcp2221", "u2if"} <= set(boards)
    pico = boards["pico"]
    assert pico["vref_v"] == 3.27
    assert boards["esp32"]["vref_v"] == 3.3
    assert list(pico["adc"]) == ["cell", "vm", "sense"]
    assert pico["adc"]["cell"] == {"gpio": 26, "gain": 0.6, "offset_v": 0.0}
    assert pico["gates"] == {"charge": {"gpio": 15, "on": 1}, "discharge": {"gpio": 14, "on": 1}}


@pytest.mark.parametrize(
    ("name", "meets", "known_from"),
    [
        ("pico", True, "emulated chip"),
        ("pico2", True, "host fakes only"),
        ("esp32", False, "host fakes only"),
        ("esp32_latch", True, "circuit simulation"),
        ("mcp2221", False, "estimate"),
    ],
)
def test_what_is_claimed_for_a_short(command, name, meets, known_from):
    short = boards_json(command, name)[name]["protections"]["short_circuit"]
    assert (short["meets_window"], short["known_from"]) == (meets, known_from)


def test_a_users_board_inherits_no_claim_even_under_a_built_in_name(command, tmp_path):
    (tmp_path / "pico.toml").write_text('base = "pico"\ndriver = "portable"')
    protections = boards_json(command, tmp_path / "pico.toml")["pico"]["protections"]
    assert {each["known_from"] for each in protections.values()} == {"estimate"}
    assert not protections["short_circuit"]["meets_window"]


def test_the_list_and_one_board(command):
    assert "Nothing has run on a physical board" in command("boards")[1]
    assert "GP28 (pin 34)" in command("boards", "pico")[1]
    assert "only for CM1006-HC, DP8231-SAC" in command("boards", "mcp2221")[1]


def test_a_part_is_checked_against_the_board(command, tmp_path):
    (tmp_path / "rig.toml").write_text('base = "pico"\nadc.cell.gain = 0.8')
    assert command("boards", tmp_path / "rig.toml", "--part", "DP8231")[0] == 0
    status, out, err = command("boards", tmp_path / "rig.toml", "--part", "DW01H")
    assert (status, out) == (2, "")
    assert "outside the ADC's range" in err


def test_a_users_board_is_drawn_with_its_own_pins_and_values(command, tmp_path):
    (tmp_path / "rig.toml").write_text('base = "pico"\nsense_mohm = 100\ngates.charge = 3')
    assert command("boards", tmp_path / "rig.toml", "--schematic", tmp_path / "rig.svg")[0] == 0
    assert {"GP3", "100 mΩ"} <= set(ElementTree.parse(tmp_path / "rig.svg").getroot().itertext())


@pytest.mark.parametrize(
    ("line", "target", "reason"),
    [("", "rig.toml", "end the name with .svg"), ("adc.cell.gain = 0.5", "rig.svg", "gains of its own")],
)
def test_a_drawing_that_is_refused_changes_no_file(command, tmp_path, line, target, reason):
    rig = tmp_path / "rig.toml"
    rig.write_text(f'base = "pico"\n{line}')
    status, _, err = command("boards", rig, "--schematic", tmp_path / target)
    assert (status, reason in err) == (2, True)
    assert list(tmp_path.iterdir()) == [rig]
    assert rig.read_text().startswith("base")


def test_a_drawing_needs_a_board(command, tmp_path):
    assert command("boards", "--schematic", tmp_path / "all.svg")[0] == 2


def test_the_builders_files_are_written_together(command, tmp_path):
    bom, netlist = tmp_path / "a.csv", tmp_path / "a.net"
    assert command("boards", "pico_lite", "--bom", bom, "--netlist", tmp_path / "a.txt")[0] == 2
    assert not bom.exists()
    assert command("boards", "pico_lite", "--bom", bom, "--netlist", netlist)[0] == 0
    assert "100 mΩ" in bom.read_text("utf-8-sig")
    assert netlist.read_text("utf-8").startswith("(export")


def test_only_the_desk_demo_has_a_breadboard(command, tmp_path):
    assert "use --schematic" in command("boards", "pico", "--breadboard", tmp_path / "a.svg")[2]
    assert command("boards", "pico_desk", "--breadboard", tmp_path / "a.svg")[0] == 0


@pytest.mark.parametrize("name", ["", "pico", "mcp2221"])
def test_the_tables_fit_a_wide_terminal(command, name):
    assert max(map(len, command("boards", *name.split())[1].splitlines())) <= 132


@pytest.mark.parametrize(
    ("name", "explained", "left_out"),
    [
        ("", ["host fakes only", "emulated chip", "circuit simulation", "estimate"], "vm"),
        ("pico", ["vm", "sense", "tick", "PIO guard", "emulated chip"], "latch"),
        ("esp32_latch", ["vm", "latch", "host fakes only", "circuit simulation"], "PIO guard"),
        ("mcp2221", ["vm", "USB loop", "estimate"], "sense"),
    ],
)
def test_the_words_in_the_tables_are_explained_under_them(command, name, explained, left_out):
    terms = [line.partition(":")[0].strip() for line in command("boards", *name.split())[1].splitlines()]
    assert (set(explained) <= set(terms), left_out in terms) == (True, False)
