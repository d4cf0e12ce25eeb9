"""Reading the TOML files that users write, and writing files without ever leaving half of one.

A reader names the keys that it knows, then takes each value:

    top = read_toml(path)
    top.allow("name", "step")
    for step in top.tables("step"):
        step.allow("time")
        time_s = step.quantity("time", "s", above=0)
"""

import codecs
import os
import re
import shutil
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cellguard_tools.errors import UserError, unknown
from cellguard_tools.units import format_quantity, parse_quantity

LARGEST_TOML_BYTES = 1_000_000
LONGEST_TEXT = 500

# Windows-1252 text has its accents one or two at a time, and no UTF-8 pairs among them.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")
_JOINERS = "\u200c\u200d"  # invisible, but emoji and some scripts need them


class Table:
    """One table of a user's file. A getter with no `default` requires its key; test others with `in`.

    `folder` is where the file lies. Text that came from anywhere else has none, and may name no other file.
    """

    def __init__(
        self, values: Mapping[str, Any], source: str, place: str = "", folder: Path | None = None
    ) -> None:
        self.values = values
        self.source = source
        self.place = place
        self.folder = folder

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, problem: object, key: str = "") -> UserError:
        """An error to raise, as in "pack.toml: step 2, time: expected ..."."""
        return UserError(": ".join(filter(None, (self.source, self._inside(key), str(problem)))))

    def allow(self, *keys: str) -> None:
        """Refuse any other key, since a misspelt one would be ignored in silence."""
        for key in self.values:
            if key not in keys:
                raise self.error(unknown("key", key[:LONGEST_TEXT], keys))

    def quantity(
        self,
        key: str,
        unit: str,
        default: float | None = None,
        *,
        above: float | None = None,
        least: float | None = None,
        most: float | None = None,
    ) -> float:
        """A number in `unit`, written bare or with a unit of its own. Unit "" is a plain number."""
        if key not in self and default is not None:
            return default
        written = self._get(key, object, "a value", None)
        try:
            value = parse_quantity(written, unit)
        except UserError as error:
            raise self.error(error, key) from None
        if above is not None and value <= above:
            relation, bound = "more than", above
        elif least is not None and value < least:
            relation, bound = "at least", least
        elif most is not None and value > most:
            relation, bound = "at most", most
        else:
            return value
        expected = f"{relation} {format_quantity(bound, unit)}"
        raise self.error(f"expected {expected}, not {format_quantity(value, unit)}", key)

    def integer(self, key: str, default: int | None = None, *, least: int = 0, most: int = 10**9) -> int:
        value: int = self._get(key, int, "a whole number", default)
        if not least <= value <= most:
            raise self.error(f"expected a whole number from {least} to {most}, not {value}", key)
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        return bool(self._get(key, bool, "true or false", default))

    def text(self, key: str, default: str | None = None, *, longest: int = LONGEST_TEXT) -> str:
        """One line of text, safe to print on a terminal."""
        value: str = self._get(key, str, "text in quotes", default)
        if len(value) > longest:
            raise self.error(f"expected at most {longest} characters, not {len(value)}", key)
        kinds = {unicodedata.category(character) for character in value if character not in _JOINERS}
        if kinds & {"Cc", "Cf", "Zl", "Zp"}:
            raise self.error(f"expected one line with no control characters, not {value!r}", key)
        return value

    def choice(self, key: str, choices: Iterable[str], default: str | None = None) -> str:
        """One of `choices`, which may be written in any letter case."""
        value = self.text(key, default).strip()
        by_case = {choice.lower(): choice for choice in choices}
        if value.lower() not in by_case:
            raise self.error(unknown("value", value, by_case.values()), key)
        return by_case[value.lower()]

    def file(self, key: str) -> Path:
        """Another file, relative to this one. A `Path` can only have come from Python, and is trusted."""
        if isinstance(path := self.values.get(key), Path):
            return path.absolute()
        name = self.text(key)
        if self.folder is None:
            raise self.error("only a file on disk can name another file", key)
        return self.folder / name

    def table(self, key: str) -> "Table":
        """The table under `key`; an empty one if there is none."""
        return self._within(self._get(key, dict, f"a table, as in [{key}]", {}), key)

    def tables(self, key: str) -> "list[Table]":
        """The tables of an array, [[key]], whose places count from 1; none if the key is missing."""
        expected = f"a list of tables, as in [[{key}]]"
        items = self._get(key, list, expected, [])
        if not all(isinstance(item, dict) for item in items):
            raise self.error(f"expected {expected}", key)
        return [self._within(item, f"{key} {n}") for n, item in enumerate(items, 1)]

    def _within(self, values: Mapping[str, Any], key: str) -> "Table":
        return Table(values, self.source, self._inside(key), self.folder)

    def _inside(self, key: str) -> str:
        return ", ".join(filter(None, (self.place, key)))

    def _get(self, key: str, kind: type, expected: str, default: Any) -> Any:
        value = self.values.get(key, default)
        if value is None:
            raise self.error(f"{key} is missing")
        if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
            raise self.error(f"expected {expected}, not {repr(value)[:60]}", key)
        return value


def detect_encoding(start: bytes) -> str:
    """The encoding of a text file that begins with these bytes. Windows-1252 stands for any code page."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes, low_bytes in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high_bytes.count(0) > len(start) / 4 > 10 * low_bytes.count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)  # the last character may be cut short
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def read_toml(path: str | Path, newest_version: int = 1) -> Table:
    """The top table of a file, without its `version`, which is checked here."""
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_TOML_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    top = decode_toml(data, str(path), newest_version)
    top.folder = Path(path).absolute().parent
    return top


def decode_toml(data: bytes, source: str, newest_version: int = 1) -> Table:
    """As `read_toml`, for bytes that are already in memory. `source` names them in errors."""
    if len(data) > LARGEST_TOML_BYTES:
        raise UserError(f"{source}: larger than the limit of {LARGEST_TOML_BYTES // 10**6} MB")
    encoding = detect_encoding(data)
    if encoding == "cp1252" and (foreign := _NOT_WESTERN.search(data)):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise UserError(f"{source}: line {line} is in an unknown encoding: save the file as UTF-8")
    return parse_toml(data.decode(encoding, "replace"), source, newest_version)


def parse_toml(text: str, source: str, newest_version: int = 1) -> Table:
    """As `read_toml`, for text that is already in memory. `source` names it in errors."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").rstrip("\x1a")
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise UserError(f"{source}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise UserError(f"{source}: not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    version = Table(values, source).integer("version", 1, least=1)
    if version > newest_version:
        raise UserError(
            f"{source}: format version {version} is newer than this cellguard reads "
            f"({newest_version}): upgrade cellguard"
        )
    values.pop("version", None)
    return Table(values, source)


def _syntax_hint(text: str, problem: str) -> str:
    number = problem.partition("(at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1 if number.isdigit() else -1]
    value = line.partition("=")[2].strip()
    if any(quote in line for quote in "“”„‘’"):
        return '; use straight quotes (")'
    if value[:1].isalnum() or value.startswith("-"):
        return '; text and values with units go in quotes, as in "4.2 V"'
    return ""


def write_atomically(path: str | Path, data: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole. Text is written as UTF-8."""
    content = data.encode() if isinstance(data, str) else data
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
        Path(path).write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".cellguard-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
