"""Every example in the pages on scenarios and testing is run, and the output that they show is compared."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[3] / "docs"
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def examples(page, folder):
    """The language and text of each block. Those that are marked as files are written into `folder`."""
    blocks = BLOCK.findall((DOCS / page).read_text("utf-8"))
    for name, _, text in blocks:
        if name:
            (folder / name).write_text(text, "utf-8")
    return [(language, text) for name, language, text in blocks if not name]


def test_the_commands_in_the_scenarios_page(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (shell, commands), (console, session), (_, more_commands) = examples("scenarios.md", tmp_path)
    assert (shell, console) == ("sh", "console")
    for line in (commands + more_commands).splitlines():
        assert command(*shlex.split(line)[1:])[0] == 0, line
    line, _, output = session.partition("\n")
    assert command(*shlex.split(line)[2:]) == (0, output, "")


def test_the_examples_in_the_testing_page_pass_and_a_failure_shows_its_timeline(tmp_path):
    blocks = examples("testing.md", tmp_path)
    assert {language for language, _ in blocks} == {"python"}
    for n, (_, text) in enumerate(blocks):
        (tmp_path / f"test_{n}.py").write_text(text, "utf-8")
    (tmp_path / "test_heavy.py").write_text(blocks[0][1].replace("8 ms", "80 ms"))
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "cellguard_tools.testing.plugin"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "1 failed, 3 passed in" in result.stdout and "FAILED test_heavy.py" in result.stdout, result.stdout
    assert re.search("cellguard timeline.*DISCHARGE OVERCURRENT", result.stdout, re.DOTALL)
