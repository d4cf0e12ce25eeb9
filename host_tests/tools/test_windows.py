"""What differs on Windows, stood in for: output in a code page, and no fork."""

import io
import json
import subprocess
import sys

import pytest

from cellguard_tools import cli

CODE_PAGES = pytest.mark.parametrize("code_page", ["cp1252", "cp437"])
OWN_SCENARIO = 'title = "電池, 3 × 1.5 Ω, naïve"\nduration = "1 s"\n'

WITHOUT_FORK = """
import multiprocessing, os, sys
from cellguard_tools import cli
del os.fork
multiprocessing.set_start_method("spawn")
sys.exit(cli.main(sys.argv[1:]))
"""


@pytest.fixture
def redirected(monkeypatch):
    """The exit status, and the bytes of standard output and standard error, in that encoding."""

    def run(encoding, *arguments):
        streams = {name: io.TextIOWrapper(io.BytesIO(), encoding) for name in ("stdout", "stderr")}
        with monkeypatch.context() as patch:
            for name, stream in streams.items():
                patch.setattr(sys, name, stream)
            try:
                status = cli.main([str(argument) for argument in arguments])
            except SystemExit as stop:
                status = stop.code
        return status, *(stream.detach().getvalue() for stream in streams.values())

    return run


@CODE_PAGES
@pytest.mark.parametrize("scenario", ["tour", "own.toml"])
def test_a_scenario_that_is_shown_comes_out_whole(redirected, code_page, scenario, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.toml").write_text(OWN_SCENARIO, "utf-8")
    shown = redirected(code_page, "simulate", "--show", scenario)
    assert shown == redirected("utf-8", "simulate", "--show", scenario)
    (tmp_path / "saved.toml").write_bytes(shown[1])
    assert redirected(code_page, "simulate", "saved.toml")[0] == 0


@CODE_PAGES
@pytest.mark.parametrize(
    "line", ["simulate own.toml", "simulate --list", "parts", "boards", "compare own.toml"]
)
def test_json_comes_out_whole(redirected, code_page, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.toml").write_text(OWN_SCENARIO, "utf-8")
    ours, whole = (redirected(encoding, *line.split(), "--json")[1] for encoding in (code_page, "utf-8"))
    assert json.loads(ours) == json.loads(whole)


@pytest.mark.parametrize(
    "line",
    ["simulate tour", "simulate --list", "parts", "parts DW01H", "boards", "boards pico", "compare inrush"]
    + [f"{name} --help" for name in cli.COMMANDS],
)
def test_every_symbol_of_ours_has_a_plain_spelling(redirected, line):
    (status, plain, _), (_, whole, _) = (redirected(each, *line.split()) for each in ("ascii", "utf-8"))
    assert (status, plain.count(b"?"), plain.count(b"\\u")) == (0, whole.count(b"?"), whole.count(b"\\u"))


@pytest.mark.parametrize(
    ("code_page", "expected"),
    [
        ("cp1252", r"\u96fb\u6c60, 3 × 1.5 ohm, naïve"),
        ("cp437", r"\u96fb\u6c60, 3 x 1.5 Ω, naïve"),
        ("ascii", r"\u96fb\u6c60, 3 x 1.5 ohm, na\u00efve"),
    ],
)
def test_text_falls_back_only_where_the_code_page_is_lacking(redirected, code_page, expected, tmp_path):
    (tmp_path / "own.toml").write_text(OWN_SCENARIO, "utf-8")
    assert expected in redirected(code_page, "simulate", tmp_path / "own.toml")[1].decode(code_page)


def test_errors_fall_back_too(redirected):
    assert b"'5 us ohm'" in redirected("ascii", "monitor", "--period", "5 µs Ω")[2]


@pytest.mark.parametrize("target", ["host", pytest.param("rp2040", marks=pytest.mark.emulator)])
def test_verify_needs_no_fork(target):
    command = [sys.executable, "-c", WITHOUT_FORK, "verify", "--part", "DW01H", "--target", target, "--json"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr
    assert json.loads(run.stdout)["parts"][0]["rows"]
