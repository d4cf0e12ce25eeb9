"""Numbers as files spell them: either decimal mark, grouped thousands, a unit in every cell."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cellguard_tools.errors import UserError
from cellguard_tools.units import parse_quantity, unit_scale

Array = NDArray[np.float64]
Parser = Callable[[Sequence[str]], Array]  # gives NaN for what is no value

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,]{0,60}|[.,]\d{1,60})(?:[eE][+-]?\d{1,4})?) ?([^\W\d]{0,12})")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_ACCOUNTING = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # a spreadsheet's (1.5) and 1.5-
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
}
_POWERS_OF_TEN = np.array([10**n for n in range(16)], float)  # a float holds any 15 digits exactly
_LINES_AS_FIELDS = bytes.maketrans(b"\n", b",")
_OTHER_MARK = {".": ",", ",": "."}


def _digits_and_unit(text: str) -> tuple[str, str]:
    text = _GROUPING.sub("", unicodedata.normalize("NFKC", text).strip().strip("'=\""))
    text = text.replace("−", "-").replace("–", "-")
    if text.endswith(("-", ")")) and (negative := _ACCOUNTING.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    match = _NUMBER.fullmatch(text)
    return (match[1], match[2]) if match else ("", "")


@lru_cache(maxsize=256)
def unit_size(spelling: str, unit: str) -> float | None:
    """How many `unit` there are in "mA", or in a step such as "10 mA"; None for anything else."""
    if factor := unit_scale(spelling := spelling.strip(), unit):
        return float(factor)
    try:
        size = parse_quantity(spelling, unit)
    except UserError:
        return None
    return size if 1e-15 <= size <= 1e6 and spelling[-1].isalpha() else None


def is_step(spelling: str) -> bool:
    return not spelling.lstrip()[:1].isalpha()


def base_unit(spelling: str) -> str:
    """Which of s, V and A this is a spelling of, or a step in; empty for none."""
    return next((unit for unit in "sVA" if unit_size(spelling, unit)), "")


def symbol(spelling: str) -> str:
    """The usual way to write a unit: "mV" for "millivolts"."""
    if is_step(spelling):
        return f"steps of {spelling}"
    unit = base_unit(spelling)
    usual = ("min", "h", "d", *(prefix + unit for prefix in ("", "m", "µ", "n")))
    return next((it for it in usual if unit_size(it, unit) == unit_size(spelling, unit)), spelling)


def is_number(text: str) -> bool:
    digits, unit = _digits_and_unit(text)
    return bool(digits) and (not unit or bool(base_unit(unit)))


def unit_in_cells(texts: Iterable[str]) -> str:
    """The first unit written after a number, as in "3.7 V"."""
    return next((unit for _, unit in map(_digits_and_unit, texts) if base_unit(unit)), "")


def decimal_marks(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """The decimal marks that these numbers prove, and those that might instead group thousands (1,234)."""
    proved: list[str] = []
    possible: list[str] = []
    for digits, _ in map(_digits_and_unit, texts):
        marks = [character for character in digits if character in ".,"]
        if len(marks) == 1:
            (possible if _GROUPED[marks[0]].fullmatch(digits) else proved).append(marks[0])
        elif marks and _GROUPED[marks[0]].fullmatch(digits):
            proved.append(_OTHER_MARK[marks[0]])
    return proved, possible


def number_parser(decimal: str, spelling: str) -> Parser:
    """Reads a column whose unit is `spelling`. A cell that has a unit of its own is converted to it."""
    grouping, unit = _OTHER_MARK[decimal], base_unit(spelling)

    def carefully(text: str) -> float:
        digits, own_unit = _digits_and_unit(text)
        if _GROUPED[grouping].fullmatch(digits):
            digits = digits.replace(grouping, "")
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            return math.nan
        if not own_unit:
            return value
        return value * (unit_size(own_unit, unit) or math.nan) / (unit_size(spelling, unit) or 1)

    def parse(texts: Sequence[str]) -> Array:
        joined = "\0".join(texts)
        if grouping in joined or "_" in joined:
            return np.fromiter(map(carefully, texts), float, len(texts))
        plain = joined.replace(",", ".").split("\0") if decimal == "," and texts else texts
        values: list[float] = []
        numbers = map(float, plain)
        while len(values) < len(texts):
            try:
                values.extend(numbers)
            except ValueError:  # `numbers` carries on after the one that failed
                values.append(carefully(texts[len(values)]))
        return np.array(values, float)

    return parse


def fixed_point_table(text: str, separator: str, width: int) -> Array | None:
    """Rows of `width` numbers such as -12.5, each with its line end; None if the text has anything else.

    Integers parse several times faster than floats, and one division rounds just as `float` would.
    """
    data = text.encode().replace(separator.encode(), b",")
    if (separator != "," and "," in text) or data.translate(None, b"0123456789-.,\n"):
        return None
    codes = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero(codes < ord("0"))
    kinds, runs = codes[marks], np.diff(marks, prepend=-1) - 1  # each mark, and the digits before it
    before = np.append(ord("\n"), kinds[:-1]).astype(np.uint8)
    is_end, is_sign, is_decimals = kinds <= ord(","), kinds == ord("-"), before == ord(".")
    is_wrong = np.where(is_sign, (runs > 0) | (before > ord(",")), (runs == 0) | (is_decimals & ~is_end))
    ends = np.flatnonzero(is_end)
    if (
        is_wrong.any()
        or np.diff(marks[ends], prepend=-1).max() > len(_POWERS_OF_TEN)
        or not np.array_equal(
            np.flatnonzero(kinds[ends] == ord("\n")), np.arange(width - 1, len(ends), width)
        )
    ):
        return None
    divisors = _POWERS_OF_TEN[runs[ends] * is_decimals[ends]]
    digits = np.fromstring(data.translate(_LINES_AS_FIELDS, b"."), np.int64, sep=",")
    return np.reshape(digits / divisors, (-1, width))
