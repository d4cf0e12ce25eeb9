"""Choosing the columns to read."""

from collections import Counter
from dataclasses import dataclass, replace

from cellguard_tools.errors import UserError, unknown
from cellguard_tools.logs import numbers
from cellguard_tools.logs.layout import Layout, field
from cellguard_tools.logs.names import Name, parse_name
from cellguard_tools.logs.options import DECIMAL_MARKS, ROLES, Options
from cellguard_tools.logs.source import MOST_COLUMNS
from cellguard_tools.logs.stamps import kind

_MOST_LISTED = 12


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    name: Name
    sample: list[str]
    kind: str  # of most of its values, as `stamps.kind` names it

    def __str__(self) -> str:
        return f"{self.title[:60]!r} (column {self.index + 1})" if self.title else f"column {self.index + 1}"


def describe_columns(layout: Layout) -> list[Column]:
    columns = []
    for index in range(min(MOST_COLUMNS, max(layout.width, len(layout.titles)))):
        title, unit = field(layout.titles, index), field(layout.units, index)
        sample = [field(row, index) for row in layout.sample]
        filled = [text for text in sample if text]
        spread = filled[:: len(filled) // 20 + 1]
        kinds = Counter(filter(None, map(kind, spread)))
        name = parse_name(title, unit or numbers.unit_in_cells(spread))
        column_kind = "stamp" if kinds["stamp"] else kinds.most_common(1)[0][0] if kinds else ""
        if column_kind in ("stamp", "clock") and not name.role and not name.is_ruled_out:
            name = replace(name, role="time", score=1)
        columns.append(Column(index, title, name, sample, column_kind))
    return columns


def choose_signals(columns: list[Column], options: Options, warnings: list[str]) -> dict[str, Column]:
    """The cell, and vm and sense or else the current. "drain" is a second current column, for discharge."""
    flagged = {role: flagged_column(columns, role, options) for role in ROLES if role in options.columns}
    taken = {column.index for column in flagged.values() if column}
    free = [column for column in columns if column.index not in taken and column.kind == "number"]
    if any(column.title == "Vf" for column in columns):  # beside Gamry's Vf, Vm is the cell again
        free = [column for column in free if column.title != "Vm"]
    chosen = {role: column for role, column in flagged.items() if column and role != "time"}
    if options.cell_v is not None:
        chosen.pop("cell", None)
    elif "cell" not in chosen:
        chosen["cell"] = _cell(free, columns, warnings)
    for role in ("vm", "sense"):
        if role not in flagged and "current" not in chosen and (best := _best(free, role)):
            chosen[role] = _only(best, role)
    if "current" not in flagged and not chosen.keys() & {"vm", "sense"} and (best := _best(free, "current")):
        by_direction = {column.name.direction: column for column in best}
        if len(best) == 2 and by_direction.keys() == {"charge", "discharge"}:
            chosen |= {"current": by_direction["charge"], "drain": by_direction["discharge"]}
        else:
            chosen["current"] = _only(best, "current")
    if not chosen:
        raise UserError(
            f"no column to replay: name one of {_listed(columns)} with --current-column or --vm-column"
        )
    return chosen


def _cell(free: list[Column], columns: list[Column], warnings: list[str]) -> Column:
    if best := _best(free, "cell"):
        if len(best) == 1 and best[0].name.score < 3:
            warnings.append(f"{best[0]} was taken for the cell voltage; --cell-column overrides that")
        return _only(best, "cell")
    if pair := _unnamed_pair(columns):
        warnings.append(f"{pair[1]} was taken for the cell voltage; --cell-column overrides that")
        return pair[1]
    raise UserError(
        f"cannot tell which column is the cell voltage: name one of {_listed(columns)} with --cell-column, "
        "or give a steady --cell-voltage"
    )


def _unnamed_pair(columns: list[Column]) -> list[Column]:
    """A bare trace: two columns of values whose titles, if any, say nothing but time and channel."""
    full = [column for column in columns if column.kind and all(column.sample)]
    bare = len(full) == 2 and full[1].kind == "number" and full[1].name.words <= {"channel", "value", "y"}
    return full if bare and not full[1].name.role else []


def choose_times(columns: list[Column], options: Options) -> list[Column]:
    """The columns that may hold the time, the best first."""
    if "time" in options.columns:
        return list(filter(None, [flagged_column(columns, "time", options)]))
    times = [column for column in columns if column.name.role == "time" and column.kind not in ("", "date")]
    times.sort(key=lambda column: -column.name.score)
    return times or [column for column in _unnamed_pair(columns)[:1] if column.name.words <= {"x", "axis"}]


def no_time_error(columns: list[Column]) -> UserError:
    return UserError(
        f"cannot tell which column is the time: name one of {_listed(columns)} with --time-column, "
        "or give the --interval between rows"
    )


def flagged_column(columns: list[Column], role: str, options: Options) -> Column | None:
    wanted = options.columns[role].strip()
    if wanted.lower() == "none" and role not in ("time", "cell"):
        return None
    found = [column for column in columns if column.title and column.title.casefold() == wanted.casefold()]
    if not found and wanted.isdecimal():
        found = [column for column in columns if str(column.index + 1) == wanted]
    if not found and (words := parse_name(wanted).words):
        found = [column for column in columns if column.name.words == words]
    if not found:
        known = [
            column.title if column.title.isprintable() and column.title else str(column.index + 1)
            for column in columns
        ]
        raise UserError(f"--{role}-column: {unknown('column', wanted, known)}")
    column = _only(found, role)
    if not column.kind or (role != "time" and column.kind != "number"):
        raise UserError(f"--{role}-column: {column} holds no numbers")
    return column


def _best(columns: list[Column], role: str) -> list[Column]:
    candidates = [column for column in columns if column.name.role == role]
    top = max((column.name.score for column in candidates), default=0)
    return [column for column in candidates if column.name.score == top]


def _only(columns: list[Column], role: str) -> Column:
    first, *others = columns
    if all(
        other.name == first.name and other.sample == first.sample and other.name.score > 2 for other in others
    ):
        return first
    raise UserError(f"the {role} column could be any of {_listed(columns)}: say which with --{role}-column")


def _listed(columns: list[Column]) -> str:
    usable = [str(column) for column in columns if column.kind]
    return ", ".join(usable[:_MOST_LISTED]) + (", ..." if len(usable) > _MOST_LISTED else "")


def decimal_mark(column: Column, columns: list[Column], options: Options) -> str:
    """The mark that this column's numbers prove, or else the file's. With no proof, 1.234 has decimals."""
    if options.decimal:
        return DECIMAL_MARKS[options.decimal]
    proved, possible = numbers.decimal_marks(column.sample)
    if not proved:
        everything = (text for other in columns if other.kind == "number" for text in other.sample[:50])
        proved, elsewhere = numbers.decimal_marks(everything)
        if not proved and possible and len(set(possible + elsewhere)) > 1:
            raise UserError(
                f"{column} has numbers with decimals or with thousands: give the mark with --decimal"
            )
    return Counter(proved or possible or ".").most_common(1)[0][0]
