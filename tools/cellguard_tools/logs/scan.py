"""One pass over a file, which turns the chosen columns of its sample rows into arrays."""

import re
from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from cellguard_tools.errors import UserError
from cellguard_tools.logs.layout import Layout, Row, field, split
from cellguard_tools.logs.numbers import Array, Parser, is_number
from cellguard_tools.logs.options import SEPARATORS
from cellguard_tools.logs.source import Source

_OVERLOAD = 1e30  # instruments write 9.9e37 for a reading out of range
_ROWS_TO_KNOW_A_FORMAT = 20
_LETTER = re.compile(r"[^\d\s.,+eE-]")


@dataclass(frozen=True)
class Reader:
    indices: tuple[int, ...]  # several are joined by a space, as a date and its time
    parse: Parser
    required: bool = False  # a row without this value is no sample


@dataclass
class _Tally:
    what: str
    count: int = 0
    first: str = ""

    def add(self, line_number: int, line: str) -> None:
        self.count += 1
        self.first = self.first or f"line {line_number}: {line[:50]!r}"


class _Grid:
    """Lines as rows and columns. Lines that are all alike, as most are, are split in one go."""

    def __init__(self, lines: list[str], separator: str) -> None:
        mark = SEPARATORS[separator]
        counts = set(map(str.count, lines, repeat(mark)))
        self._rows: list[Row] | None = None
        if len(counts) == 1 and " " not in mark and '"' not in (joined := mark.join(lines)):
            self._fields, self.width = joined.split(mark), counts.pop() + 1
        else:
            self._rows = split(lines, separator)
            self.width = max(map(len, self._rows))
        self.length = len(lines)

    def row(self, at: int) -> Row:
        return self._rows[at] if self._rows else self._fields[at * self.width : (at + 1) * self.width]

    def column(self, index: int) -> list[str]:
        if self._rows:
            return [row[index] if index < len(row) else "" for row in self._rows]
        return self._fields[index :: self.width] if index < self.width else [""] * self.length


def scan(
    source: Source,
    layout: Layout,
    readers: Mapping[str, Reader],
    warnings: list[str],
    progress: Callable[[float], None],
) -> dict[str, Array]:
    """An array for each reader, with NaN where an optional value is missing."""
    stores = {key: array("d") for key in readers}
    used = {index for reader in readers.values() for index in reader.indices}
    summary_rows = _summary_test(layout, used)
    width = max(layout.width, len(layout.titles))
    skipped = _Tally("rows that are not samples were skipped")
    overlong = _Tally("rows have more numbers than there are columns")
    for number, lines in _body(source, layout, used, warnings, progress):
        grid = _Grid(lines, layout.separator)
        values = {key: _parse(grid, reader) for key, reader in readers.items()}
        bad = summary_rows(grid)
        for key, reader in readers.items():
            bad |= reader.required & np.isnan(values[key])
        for at in np.flatnonzero(bad).tolist():
            if any(map(str.strip, grid.row(at))):
                _check_no_new_header(grid.row(at), layout, used, number + at)
                skipped.add(number + at, lines[at])
        for at in np.flatnonzero(~bad).tolist() if grid.width > width else ():
            if any(map(is_number, grid.row(at)[width:])):
                overlong.add(number + at, lines[at])
        for key, store in stores.items():
            store.frombytes(values[key][~bad].tobytes())
    if not any(stores.values()):
        raise UserError(f"no row has a value in every column that is needed ({skipped.first or 'no rows'})")
    warnings += [f"{it.what}: {it.count:,}, from {it.first}" for it in (skipped, overlong) if it.count]
    return {key: np.frombuffer(store) for key, store in stores.items()}


def _body(
    source: Source, layout: Layout, used: set[int], warnings: list[str], progress: Callable[[float], None]
) -> Iterator[tuple[int, list[str]]]:
    """The lines under the header, a chunk at a time, each with the number of its first line."""
    done = 0
    for text, share in source.chunks():
        lines = text.removesuffix("\n").split("\n")
        lines, done = lines[max(0, len(layout.preamble) - done) :], done + len(lines)
        number = done - len(lines) + 1
        tail = lines[-_ROWS_TO_KNOW_A_FORMAT - 1 :]
        if tail and not text.endswith("\n") and _is_torn(split(tail, layout.separator), used):
            warnings.append(
                f"the last line is cut short and was left out (line {done}: {lines.pop()[:50]!r})"
            )
        if lines:
            yield number, lines
        progress(share)


def _parse(grid: _Grid, reader: Reader) -> Array:
    columns = [grid.column(index) for index in reader.indices]
    values = reader.parse(
        columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))
    )
    values[np.abs(values) > _OVERLOAD] = np.nan
    return values


def _summary_test(layout: Layout, used: set[int]) -> Callable[[_Grid], NDArray[np.bool_]]:
    """Knows a summary row by its first fields: it may have numbers in the very columns that are read."""

    def usually(test: Callable[[str], bool], index: int) -> bool:
        passes = sum(test(field(row, index)) for row in layout.sample)
        return bool(layout.titles) and index < min(used) and passes >= len(layout.sample) / 2

    indent = 0
    while not field(layout.titles, indent) and usually(lambda text: not text, indent):
        indent += 1
    numbered = usually(is_number, 0)

    def summary_rows(grid: _Grid) -> NDArray[np.bool_]:
        found = np.zeros(grid.length, bool)
        for index in range(indent):
            found |= [bool(text.strip()) for text in grid.column(index)]
        if numbered and _LETTER.search("".join(labels := grid.column(0))):
            found |= [bool(text.strip()) and not is_number(text) for text in labels]
        return found

    return summary_rows


def _is_torn(rows: list[Row], used: set[int]) -> bool:
    """Whether a last line that has no line end stops in or before a value that is needed."""
    *before, last = rows
    end = len(last) - 1
    if end > max(used) or not before or not any(map(str.strip, last)):
        return False
    if len(last) < min(map(len, before)) or (not field(last, end) and all(field(row, end) for row in before)):
        return True

    def decimals(row: Row) -> int:
        return len(field(row, end).replace(",", ".").partition(".")[2])

    usual = {decimals(row) for row in before}
    return len(before) == _ROWS_TO_KNOW_A_FORMAT and len(usual) == 1 and decimals(last) < usual.pop()


def _check_no_new_header(row: Row, layout: Layout, used: set[int], line_number: int) -> None:
    titles = {index: title for index in used if (title := field(layout.titles, index))}
    moved = any(field(row, index) != title for index, title in titles.items())
    if len(titles) > 1 and moved and set(titles.values()) <= set(map(str.strip, row)):
        raise UserError(
            f"line {line_number} starts a table with its columns in another order: split the file there"
        )
