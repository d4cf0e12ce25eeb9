"""The docs stay true to the code."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

from cellguard import settings
from cellguard_tools import cli, docs

ROOT = Path(__file__).parents[1]
PAGES = [
    page for pattern in ("*.md", "docs/*.md", "boards/*/README.md") for page in sorted(ROOT.glob(pattern))
]
EVERY_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__")
    for top in ("firmware", "tools")
    for path in sorted((ROOT / top).rglob("*.py"))
    if re.search(r"^\s*>>> ", path.read_text("utf-8"), re.MULTILINE)
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@EVERY_PAGE
def test_generated_tables_are_fresh(page):
    text = page.read_text("utf-8")
    assert docs.refreshed(text) == text, "run `make docs`"


@EVERY_PAGE
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(name):
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert (failed, tried > 0) == (0, True)


def test_the_readme_names_every_command():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [name for name in cli.COMMANDS if f"`{name}`" not in readme] == []


def test_the_readmes_test_is_the_one_that_the_testing_page_runs():
    assert blocks("README.md", "python") == blocks("docs/testing.md", "python")[:1]


@pytest.mark.parametrize("page", ["README.md", "docs/logs.md", "docs/verify.md"])
def test_a_session_prints_what_the_page_shows(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("drill.csv").write_text(*blocks("docs/logs.md", "csv"))
    [session] = blocks(page, "console")
    line, _, shown = session.partition("\n")
    output = " ".join(command(*line.split()[2:])[1].split())
    for piece in shown.split("...\n"):
        assert " ".join(piece.split()) in output


def test_the_commands_that_choose_a_part_run(command):
    [commands] = blocks("docs/parts.md", "sh")
    for line in commands.splitlines():
        assert command(*shlex.split(line, comments=True)[1:])[0] == 0, line


def test_the_example_program_shows_a_fault(boot):
    [program] = blocks("docs/firmware.md", "python")
    board = boot(files={"main.py": program})
    assert (board.gates, board.is_high(25)) == ((True, True), False)
    board.set_volts(cell=4.4)
    board.run_us(150_000)
    assert (board.is_high(25), b"['overcharge']" in board.serial_output) == (True, True)
    board.write(b"\x03")
    assert board.wait_for_gates(False, False, 1_000) is not None


def test_the_example_settings_are_accepted(boot):
    [example] = blocks("docs/firmware.md", "json")
    status = boot(files={settings.PATH[1:]: example}).ask("status")
    assert (status["running"], status["calibrated"]) == (True, True)


def test_every_console_command_and_status_field_is_documented(boot):
    board, page = boot(), (ROOT / "docs/firmware.md").read_text("utf-8")
    names = [usage.split()[0] for usage in board.ask("help")["commands"]] + list(board.ask("status"))
    assert [name for name in names if f"`{name}" not in page] == []
