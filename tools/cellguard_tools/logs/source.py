"""A log file as chunks of text, whatever its encoding or container."""

import datetime
import gzip
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cellguard_tools.errors import UserError, unknown
from cellguard_tools.logs.options import Options
from cellguard_tools.userfiles import detect_encoding

LARGEST_FILE_BYTES = 100_000_000_000  # once unpacked
LARGEST_WORKBOOK_BYTES = 1_000_000_000
LONGEST_LINE = 1_000_000
MOST_ROWS = 2_000_000_000
MOST_COLUMNS = 2_000

_CHUNK_CHARACTERS = 500_000
_CHUNK_ROWS = 3_000
# A file does not name its code page, but the word "voltage" in its header gives it away.
_CODE_PAGES = {"gb18030": "电压", "cp932": "電圧", "cp950": "電壓", "cp949": "전압", "cp1251": "апряжение"}
_EXPORT = "export it as CSV, text or .xlsx"

# Lines, whether the last of them has its line end, and the share of the file read so far.
Chunks = Generator[tuple[list[str], bool, float], None, None]


@dataclass(frozen=True)
class Source:
    form: str  # its encoding, or which sheet it is
    chunks: Callable[[], Chunks]


def sources(path: Path, options: Options) -> list[Source]:
    """The one text of a text file, or a workbook's sheets with the longest first."""
    if path.exists() and not path.is_file():
        raise UserError("a folder, not a file" if path.is_dir() else "not a regular file: save it first")
    _check_size(path.stat().st_size, LARGEST_FILE_BYTES)
    with open(path, "rb") as file:
        start = file.read(_CHUNK_CHARACTERS)
    if start.startswith(b"PK\x03\x04"):
        return _sheets(path, options.sheet)
    packed = start.startswith(b"\x1f\x8b")
    try:
        start = zlib.decompressobj(wbits=31).decompress(start, _CHUNK_CHARACTERS) if packed else start
    except zlib.error as error:
        raise UserError(f"damaged gzip data: {error}") from None
    encoding = options.encoding or _encoding(start)
    try:
        text = start.decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise UserError(f"--encoding: {encoding!r} is no text encoding") from None
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > len(text) / 100:
        raise UserError(f"not a text file: {_EXPORT}")
    if not text.strip("\0 \t\r\n"):
        raise UserError("the file is empty")
    return [Source(encoding.removesuffix("-sig"), partial(_text_chunks, path, encoding, packed))]


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise UserError(f"larger than the limit of {limit / 1e9:g} GB: split the log")


def _encoding(start: bytes) -> str:
    encoding = detect_encoding(start)
    if encoding != "cp1252":
        return encoding
    return next((page for page, word in _CODE_PAGES.items() if word.encode(page) in start), encoding)


def _text_chunks(path: Path, encoding: str, packed: bool) -> Chunks:
    size, characters, count = path.stat().st_size, 0, 0
    with open(path, "rb") as raw:
        file = io.TextIOWrapper(gzip.GzipFile(fileobj=raw) if packed else raw, encoding, "replace")
        try:
            while text := file.read(_CHUNK_CHARACTERS):
                text += file.readline(LONGEST_LINE + 1)
                characters += len(text)
                if len(text) - text.rfind("\n", 0, -1) - 2 >= LONGEST_LINE:
                    raise UserError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
                _check_size(characters, LARGEST_FILE_BYTES)
                # Loggers that lose power leave NULs; files joined end to end leave byte-order marks.
                text = text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
                lines, share = text.removesuffix("\n").split("\n"), min(1.0, raw.tell() / size)
                count += len(lines)
                if count > MOST_ROWS * min(1, 2 * share):  # a file far past the limit is refused at once
                    raise UserError(f"more than the limit of {MOST_ROWS:,} rows: split the log")
                yield lines, text.endswith("\n"), share
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
            raise UserError(f"the file is damaged: {error}") from None


def _workbook(path: Path, file: io.BufferedReader) -> Any:
    import openpyxl  # slow to import, and few logs need it

    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), LARGEST_WORKBOOK_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except UserError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise UserError(f"an archive, but no readable .xlsx workbook: unpack it, or {_EXPORT}") from None


def _sheets(path: Path, wanted: str | None) -> list[Source]:
    with open(path, "rb") as file:
        rows = {sheet.title: sheet.max_row or 1 for sheet in _workbook(path, file).worksheets}
    if wanted is not None and wanted not in rows:
        raise unknown("sheet", wanted, rows)
    titles = sorted(rows, key=lambda title: -rows[title]) if wanted is None else [wanted]
    return [Source(f"sheet {title!r}", partial(_sheet_chunks, path, title, rows[title])) for title in titles]


def _sheet_chunks(path: Path, title: str, length: int) -> Chunks:
    with open(path, "rb") as file:
        sheet = _workbook(path, file)[title]
        sheet.reset_dimensions()  # some writers understate them
        rows, done = sheet.iter_rows(values_only=True), 0
        while done <= MOST_ROWS:
            try:
                batch = list(itertools.islice(rows, _CHUNK_ROWS))
            except Exception as error:  # as above
                raise UserError(f"the workbook is damaged: {error}") from None
            if not batch:
                return
            done += len(batch)
            lines = ["\t".join(map(_cell_text, row[:MOST_COLUMNS])) for row in batch]
            yield lines, True, min(1.0, done / length)
    raise UserError(f"more than the limit of {MOST_ROWS:,} rows: split the log")


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.days}d 0:00:{value.seconds}.{value.microseconds:06}"
    return "" if value is None else re.sub(r'[\t\r\n"]', " ", str(value))
