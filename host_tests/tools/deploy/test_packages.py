import json
import posixpath

import pytest

from cellguard_tools.deploy.packages import generated_files
from cellguard_tools.resources import BOARDS_DIR

FLASHED = sorted({path.parent.name for path in generated_files()})


def installed_by_mip(name):
    folder = BOARDS_DIR / name
    urls = json.loads((folder / "package.json").read_text())["urls"]
    return {posixpath.normpath(f"lib/{target}"): (folder / url).read_bytes() for target, url in urls}


def test_the_generated_files_are_fresh():
    stale = [
        path for path, text in generated_files().items() if not path.is_file() or path.read_text() != text
    ]
    assert not stale, "run python -m cellguard_tools.deploy.packages"


@pytest.mark.parametrize("name", FLASHED)
def test_after_mip_the_gates_are_off_until_a_part_is_typed(boot, name):
    board = boot(board=name)
    board.flash.files.clear()
    board.flash.files.update(installed_by_mip(name))
    board.reset()
    assert board.wait_for_gates(True, True, 100_000) is None
    assert "no part is chosen" in board.ask("status")["cause"]
    assert board.ask("part DW01H")["board"] == name
    assert board.wait_for_gates(True, True, 100_000) is not None


@pytest.mark.parametrize("name", FLASHED)
def test_the_manifest_freezes_what_mip_installs(name):
    folder, frozen = BOARDS_DIR / name, {}

    def module(path, base_path=".", opt=None):
        frozen[path] = (folder / base_path / path).read_bytes()

    def package(path, files, **options):
        for file in files:
            module(f"{path}/{file}", **options)

    exec((folder / "manifest.py").read_text(), {"include": str, "module": module, "package": package})
    assert frozen == {path.removeprefix("lib/"): content for path, content in installed_by_mip(name).items()}
