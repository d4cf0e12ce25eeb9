"""A measured current log as a load."""

import itertools
import re
import statistics
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from cellguard_tools.errors import UserError
from cellguard_tools.sim.device import DROPOUT_V, Device, Line, sink
from cellguard_tools.units import format_quantity as show
from cellguard_tools.userfiles import Table

MOST_ROWS = 2_000_000
_MOST_A = 1000
_COLUMNS = {"time_column": "time", "current_column": "current"}
_UNITS = {"time_unit": "time", "current_unit": "current"}
_QUANTITIES = {"interval": ("interval_s", "s"), "shunt": ("shunt_ohm", "ohm")}
_WORDS = ("positive", "separator", "decimal", "date_order", "encoding", "sheet")
KEYS = ("file", "repeat", *_COLUMNS, *_UNITS, *_QUANTITIES, *_WORDS)


@dataclass(frozen=True)
class Profile(Device):
    """Draws the current in a measured log, `file`: once and then nothing, or with `repeat` over and over."""

    kind = "profile"
    written: tuple[tuple[str, object], ...]  # its keys, as a scenario file has them
    path: Path = field(compare=False)
    repeat: bool = field(compare=False)
    lengths_us: "array[int]" = field(compare=False, repr=False)  # the mode is the row
    currents_a: "array[float]" = field(compare=False, repr=False)
    warnings: tuple[str, ...] = field(compare=False)

    @classmethod
    def read(cls, table: Table) -> Self:
        path, repeat = table.file("file"), table.flag("repeat", False)
        times_us, drawn_a, warnings = _read_log(table)
        gaps_us = [later - earlier for earlier, later in itertools.pairwise(times_us)]
        if not any(gaps_us):
            raise table.error(f"{path.name} covers no time: expected at least two rows", "file")
        gaps_us.append(statistics.median_low(filter(None, gaps_us)))  # the last row lasts as long as most
        rows = [(us, amps) for us, amps in zip(gaps_us, drawn_a, strict=True) if us]
        if (peak_a := max(drawn_a)) > _MOST_A:
            raise table.error(f"{path.name} reaches {show(peak_a, 'A')}: check current_unit", "file")
        if peak_a <= 0:
            raise table.error(f"{path.name} only charges or rests: for a load, say what is positive", "file")
        if -min(drawn_a) > 0.01 * peak_a:  # any less is a meter's offset
            warnings.append(f"rows that charge, by up to {show(-min(drawn_a), 'A')}, are taken as 0 A")
        lengths_us, currents_a = array("q"), array("d")
        for amps, run in itertools.groupby(rows, key=lambda row: max(row[1], 0.0)):
            lengths_us.append(sum(us for us, _ in run))
            currents_a.append(amps)
        written = {key: table.values[key] for key in KEYS if key in table} | {"file": str(path)}
        named = tuple(f"{path.name}: {warning}" for warning in warnings)
        return cls(tuple(written.items()), path, repeat, lengths_us, currents_a, named)

    @property
    def length_us(self) -> int:
        return sum(self.lengths_us)

    def corners(self, mode: int) -> tuple[float, ...]:
        return (DROPOUT_V,)

    def line(self, volts: float, mode: int) -> Line:
        return sink(self.currents_a[mode] if mode < len(self.currents_a) else 0.0, volts)

    def lasts_us(self, mode: int) -> int | None:
        return self.lengths_us[mode] if mode < len(self.lengths_us) else None

    def after(self, mode: int) -> int:
        return (mode + 1) % len(self.lengths_us) if self.repeat else mode + 1

    def role(self, mode: int) -> str:
        return "load" if mode < len(self.lengths_us) else ""

    def __str__(self) -> str:
        length, peak = show(self.length_us / 1e6, "s"), show(max(self.currents_a), "A")
        return f"{self.path.name}, {length} with up to {peak}{', repeated' if self.repeat else ''}"


def _read_log(table: Table) -> tuple[list[int], list[float], list[str]]:
    """Times, the currents drawn, and the reader's warnings. It needs numpy, so it is imported only now."""
    from cellguard_tools.logs.options import DECIMAL_MARKS, SEPARATORS, Options
    from cellguard_tools.logs.reader import read_current

    choices = {"positive": ("charge", "discharge"), "date_order": ("dmy", "mdy", "ymd")}
    choices |= {"separator": tuple(SEPARATORS), "decimal": tuple(DECIMAL_MARKS)}
    options: dict[str, Any] = {
        key: table.choice(key, choices[key]) if key in choices else table.text(key)
        for key in _WORDS
        if key in table
    }
    options["units"] = {role: table.text(key) for key, role in _UNITS.items() if key in table}
    options["columns"] = {
        role: str(table.integer(key, least=1)) if isinstance(table.values[key], int) else table.text(key)
        for key, role in _COLUMNS.items()
        if key in table
    }
    for key, (option, unit) in _QUANTITIES.items():
        options[option] = table.quantity(key, unit, least=1e-9, most=1e9) if key in table else None
    path = table.file("file")
    try:
        log = read_current(path, Options(**options))
    except UserError as error:
        raise table.error(_as_keys(str(error)), "file") from None
    except OSError as error:
        raise table.error(f"{path}: {error.strerror}", "file") from None
    if len(log.time_us) > MOST_ROWS:
        raise table.error(f"{len(log.time_us):,} rows are more than the limit of {MOST_ROWS:,}", "file")
    assert log.current_a is not None
    warnings = [_as_keys(it) for it in log.warnings if "taken for a load" not in it]  # which a profile is
    return log.time_us[:].tolist(), (-log.current_a[:]).tolist(), warnings


def _as_keys(message: str) -> str:
    """The reader names replay's flags, which a scenario has as keys."""
    flags = "|".join(key.replace("_", "-") for key in KEYS)
    message = re.sub(
        r"--positive (charge|discharge)", r'positive = "\1"', message.replace(" or --vm-column", "")
    )
    return re.sub(rf"(?<!\S)--({flags})\b", lambda flag: flag[1].replace("-", "_"), message)
