import hashlib
import json
import shutil
import struct

import pytest

from cellguard import parts
from cellguard_tools.boards import load_board
from cellguard_tools.deploy import filesystem, image
from cellguard_tools.deploy.build import board_files, compile_module
from cellguard_tools.errors import UserError
from cellguard_tools.resources import PACKAGE_DIR


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture
def build(command):
    return lambda *options, board="pico", part="DW01H": command(
        "build", "--board", board, "--part", part, *options
    )


def test_the_files_are_compiled_and_name_the_part(build, tmp_path):
    assert build("--out", tmp_path / "a/b", "--first-connection-lock", part="dw01h")[0] == 0
    files = files_in(tmp_path / "a/b")
    assert {name for name in files if not name.endswith(".mpy")} == {"boot.py", "main.py", "cellguard.json"}
    assert {content[:2] for name, content in files.items() if name.endswith(".mpy")} == {b"M\x06"}
    assert not [name for name in files if "esp32" in name or "blinka" in name]
    stored = json.loads(files["cellguard.json"])
    assert (stored["version"], stored["part"], stored["first_connection_lock"]) == (1, "DW01H", True)


def test_a_part_of_ones_own_is_stored_whole(build, tmp_path):
    (tmp_path / "my.toml").write_text('base = "DW01H"\nname = "Mine"\n[thresholds]\novercharge = "4.25 V"\n')
    assert build("--out", tmp_path / "out", part=tmp_path / "my.toml")[0] == 0
    part = json.loads((tmp_path / "out/cellguard.json").read_text())["part"]
    assert (part["overcharge_mv"], part["overdischarge_mv"]) == (4250, 2400)


def test_a_rebuild_equals_a_fresh_one_and_spares_other_files(build, tmp_path):
    build("--out", tmp_path / "fresh", board="esp32", part="CM1006")
    build("--out", tmp_path / "used", "--first-connection-lock")
    mine = {"notes.txt": b"1", "lib/mine.mpy": b"2", "lib/cellguard/notes.txt": b"3"}
    for name, content in mine.items():
        (tmp_path / "used" / name).write_bytes(content)
    assert build("--out", tmp_path / "used", board="esp32", part="CM1006")[0] == 0
    assert files_in(tmp_path / "used") == files_in(tmp_path / "fresh") | mine


@pytest.mark.parametrize(
    "name", ["main.py", "boot.py", "cellguard.json", "lib", "lib/cellguard_board.py", "main.py/x"]
)
def test_a_file_in_the_way_stops_the_build(build, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    status, _, err = build("--out", tmp_path)
    assert (status, "nothing was written" in err) == (2, True)
    assert files_in(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize(
    ("target", "problem"),
    [
        ({"part": "DW01"}, "DW01H"),
        ({"board": "pic"}, "did you mean pico"),
        ({"board": "u2if"}, "cellguard run"),
    ],
)
def test_bad_targets(build, tmp_path, target, problem):
    status, _, err = build("--out", tmp_path / "out", **target)
    assert (status, problem in err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_syntax_error_names_the_module():
    with pytest.raises(UserError, match=r"cannot compile broken\.py: SyntaxError"):
        compile_module("broken.py", b"def (")


def test_a_filesystem_gives_back_what_went_in():
    files = {"empty": b"", "a/b/long": bytes(range(256)) * 50}
    assert filesystem.unpack(filesystem.pack(files)) == files


PICO_TEXT = b"MicroPython v1.28.0\0Raspberry Pi Pico with RP2040"


def uf2_of(text, family=0xE48BFF56):
    header = struct.pack("<8I", 0x0A324655, 0x9E5D5157, 0x2000, 0x10000000, 256, 0, 1, family)
    return header + text.ljust(476, b"\0") + struct.pack("<I", 0x0AB16F30)


@pytest.fixture
def stock(tmp_path, monkeypatch):
    path = tmp_path / "stock.uf2"
    path.write_bytes(uf2_of(PICO_TEXT))
    monkeypatch.setenv("MICROPYTHON_UF2", str(path))
    return path


def test_the_uf2_is_one_numbered_run_of_whole_sectors(build, stock, tmp_path):
    assert build("--uf2", "--out", tmp_path)[0] == build("--out", tmp_path / "files")[0] == 0
    blocks = list(struct.iter_unpack("<8I256s220xI", (tmp_path / "cellguard-pico-DW01H.uf2").read_bytes()))
    assert [block[5:7] for block in blocks] == [(number, len(blocks)) for number in range(len(blocks))]
    assert [block[3] for block in blocks] == [
        *range(0x10000000, 0x10001000, 256),
        *range(0x100A0000, 0x10200000, 256),
    ]
    assert {(*block[:3], block[4], block[7], block[9]) for block in blocks} == {
        (0x0A324655, 0x9E5D5157, 0x2000, 256, 0xE48BFF56, 0x0AB16F30)
    }
    assert blocks[0][8].startswith(PICO_TEXT)
    assert filesystem.unpack(b"".join(block[8] for block in blocks[16:])) == files_in(tmp_path / "files")


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"<html>", "not a whole UF2"),
        (uf2_of(PICO_TEXT)[:300], "not a whole UF2"),
        (uf2_of(PICO_TEXT, family=0xE48BFF59), "plain Pico"),
        (uf2_of(PICO_TEXT.replace(b"Pico", b"Pico W")), "plain Pico"),
        (uf2_of(PICO_TEXT.replace(b"28", b"24")), "needs 1.27"),
    ],
    ids=["html", "cut", "rp2350", "pico_w", "old"],
)
def test_an_unfit_image_is_refused(build, stock, tmp_path, content, problem):
    stock.write_bytes(content)
    status, _, err = build("--uf2", tmp_path / "out.uf2")
    assert (status, problem in err, (tmp_path / "out.uf2").exists()) == (2, True, False)


def test_the_uf2_replaces_no_other_file_and_is_for_the_pico_only(build, stock, tmp_path):
    (tmp_path / "notes").write_text("mine")
    before = files_in(tmp_path)
    assert build("--uf2", tmp_path / "notes")[0] == build("--uf2", stock)[0] == 2
    assert build("--uf2", "--out", tmp_path, board="pico2")[0] == 2
    assert files_in(tmp_path) == before


def test_a_download_is_kept_only_if_its_hash_is_right(tmp_path):
    source, target = tmp_path / "source", tmp_path / "cache/image.uf2"
    source.write_bytes(b"image")
    with pytest.raises(UserError, match="SHA-256"):
        image.download(source.as_uri(), target, "0" * 64)
    assert not target.exists()
    image.download(source.as_uri(), target, hashlib.sha256(b"image").hexdigest())
    source.unlink()
    image.download(source.as_uri(), target, hashlib.sha256(b"image").hexdigest())  # cached
    assert target.read_bytes() == b"image"


def test_a_missing_image_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.delenv("MICROPYTHON_UF2", raising=False)
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path)
    with pytest.raises(UserError, match="make image"):
        image.find_image()


@pytest.fixture
def with_viper(tmp_path, monkeypatch):
    """The firmware, with one more module, in a folder of its own, that holds machine code."""
    package = shutil.copytree(PACKAGE_DIR, tmp_path / "cellguard")
    (package / "new").mkdir()
    (package / "new/quick.py").write_text("@micropython.viper\ndef one() -> int:\n    return 1\n")
    monkeypatch.setattr("cellguard_tools.deploy.build.PACKAGE_DIR", package)


# The numbers are those of MicroPython's py/persistentcode.h.
@pytest.mark.parametrize(("board", "architecture"), [("pico2", 4), ("esp32_s3", 10), ("esp32_c3", 11)])
def test_machine_code_is_built_for_the_boards_own_chip(with_viper, board, architecture):
    files = board_files(load_board(board), parts.find("DW01H"))
    assert files["lib/cellguard/new/quick.mpy"][2] >> 2 == architecture
    assert {content[2] >> 2 for name, content in files.items() if name.endswith(".mpy")} == {0, architecture}


def test_machine_code_can_be_left_for_the_board_to_compile(with_viper):
    files = board_files(load_board("esp32"), parts.find("DW01H"), native=False)
    assert ("lib/cellguard/new/quick.py" in files, "lib/cellguard/service.mpy" in files) == (True, True)
    assert {content[2] >> 2 for name, content in files.items() if name.endswith(".mpy")} == {0}


def test_a_part_that_suits_the_board_badly_is_warned_of_or_refused(build, command, tmp_path):
    assert build("--out", tmp_path / "a", part="DV6240-ABJD")[::2] == (0, "")
    status, _, warning = build("--out", tmp_path / "b", board="esp32", part="DW01H")
    assert (status, warning.startswith("warning: "), "short" in warning) == (0, True, True)
    flashed = command("flash", "--board", "esp32", "--part", "DW01H", "--port", tmp_path / "none")
    assert flashed[2].startswith("cellguard: no board at")  # it warns once it has found one
    assert build("--out", tmp_path / "c", board="pico_lite", part="DV6240-AALD")[0] == 2
    assert not (tmp_path / "c").exists()
