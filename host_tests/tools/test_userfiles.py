import os

import pytest

from cellguard_tools.errors import UserError
from cellguard_tools.userfiles import parse_toml, read_toml, write_atomically


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('version = 1\r\ndelay = "250 µs"\r\n'.encode(encoding))
    assert read_toml(tmp_path / "a.toml").values == {"delay": "250 µs"}


@pytest.mark.parametrize("title", ["Дрель".encode("cp1251"), "电钻".encode("gbk"), "é".encode() + b" \xff"])
def test_another_code_page_is_refused_rather_than_garbled(tmp_path, title):
    (tmp_path / "a.toml").write_bytes(b'version = 1\ntitle = "' + title + b'"')
    with pytest.raises(UserError, match=r"line 2 .*UTF-8"):
        read_toml(tmp_path / "a.toml")


def test_a_joined_emoji_is_text():
    assert parse_toml('title = "👩\u200d🔧"', "a.toml").text("title") == "👩\u200d🔧"


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("version = 2", "version 2 is newer"),
        ("version = true", "expected a whole number"),
        ("a = 1\ncell = 4.2 V", "line 2.*go in quotes"),
        ("cell = “4.2 V”", "straight quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_refuses_a_bad_file(tmp_path, text, problem):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    with pytest.raises(UserError, match=problem):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("text", "take", "problem"),
    [
        ("tiem = 1", lambda step: step.allow("time"), "step 2: unknown key 'tiem': did you mean time"),
        ("", lambda step: step.quantity("time", "s"), "step 2: time is missing"),
        ("time = '3 V'", lambda step: step.quantity("time", "s"), "step 2, time: expected a time"),
        (
            "time = 0",
            lambda step: step.quantity("time", "s", above=0),
            "step 2, time: expected more than 0 s",
        ),
        ('name = "a\\u001b[2J"', lambda step: step.text("name"), "step 2, name: .*no control characters"),
        ("on = 1", lambda step: step.flag("on"), "step 2, on: expected true or false"),
        ("kind = 'moter'", lambda step: step.choice("kind", ["motor"]), "step 2, kind: .*did you mean motor"),
    ],
)
def test_a_mistake_has_its_place(text, take, problem):
    with pytest.raises(UserError, match=f"^a.toml: {problem}"):
        take(parse_toml(f"[[step]]\n[[step]]\n{text}", "a.toml").tables("step")[1])


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "out", "old µ")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UserError, match="No space left"):
        write_atomically(tmp_path / "out", b"new")
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["old µ"]
