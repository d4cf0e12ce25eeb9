"""From a file to a `Log`: samples in the protector's units, with a record of how they were read."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cellguard_tools.errors import UserError
from cellguard_tools.logs import clock, numbers, sign
from cellguard_tools.logs.columns import (
    Column,
    choose_signals,
    choose_times,
    decimal_mark,
    describe_columns,
    no_time_error,
)
from cellguard_tools.logs.layout import HEAD_LINES, Layout, find_layout
from cellguard_tools.logs.numbers import Array
from cellguard_tools.logs.options import ROLES, Options
from cellguard_tools.logs.scan import Reader, scan
from cellguard_tools.logs.source import Source, sources
from cellguard_tools.logs.timebase import stated_interval_s, timebase
from cellguard_tools.units import format_quantity

_LONGEST_LOG_S = 3e9  # a century, and microseconds are still exact in a float
_HIGHEST_CELL_V = 6
_CELL_IN_MILLIVOLTS = (100, 6000)
_MOST_UNSTATED_AMPS = 400
_DECIMALS = 6  # of a millivolt: rounding there removes float dust, so that 4.3 V is not above 4300 mV


@dataclass
class Log:
    time_us: NDArray[np.int64]  # from the first row, never decreasing
    cell_mv: Array
    vm_mv: Array | None = None
    sense_mv: Array | None = None  # what the current detectors read; None if that is not known
    current_a: Array | None = None  # positive while charging
    idle_current_a: float = 0
    reading: dict[str, str] = field(default_factory=dict)  # the columns, units and sign that were taken
    warnings: list[str] = field(default_factory=list)


@dataclass
class _Table:
    source: Source
    layout: Layout
    columns: list[Column]
    signals: dict[str, Column]
    times: list[Column]  # none where rows come at `interval_s`
    interval_s: float | None
    warnings: list[str]


def read_log(path: Path, options: Options, progress: Callable[[float], None] = lambda share: None) -> Log:
    try:
        table = _find_table(sources(path, options), options)
        values, log = _read_table(table, options, progress)
        _add_signals(log, values, table, options)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return log


def _find_table(candidates: list[Source], options: Options) -> _Table:
    problem = UserError("the workbook has no sheets")
    for source in candidates:
        try:
            table = _table(source, options)
        except UserError as error:
            problem = error if source is candidates[0] else problem
            continue
        if len(candidates) > 1:
            table.warnings.append(f"only {source.form} of {len(candidates)} was read; --sheet picks another")
        return table
    raise problem


def _table(source: Source, options: Options) -> _Table:
    with closing(source.chunks()) as chunks:
        head, _ = next(chunks, ("", 0))
    layout = find_layout(head.split("\n")[:HEAD_LINES], options)
    columns = describe_columns(layout)
    _check_commas(layout, columns)
    warnings: list[str] = []
    signals = choose_signals(columns, options, warnings)
    times = [] if options.interval_s else choose_times(columns, options)
    counts_rows = "time" not in options.columns and not any(time.name.role for time in times)
    interval_s = options.interval_s or (stated_interval_s(layout) if counts_rows and layout.titles else None)
    if not times and not interval_s:
        raise no_time_error(columns)
    return _Table(source, layout, columns, signals, [] if interval_s else times, interval_s, warnings)


def _check_commas(layout: Layout, columns: list[Column]) -> None:
    if layout.separator != "comma" or not layout.titles:
        return
    surplus = any(column.kind for column in columns[len(layout.titles) :])
    if surplus and not any("." in text for column in columns for text in column.sample):
        raise UserError(
            "the rows have more fields than the header, as if commas were also decimal marks: "
            "save the log with semicolons between fields"
        )


def _read_table(
    table: _Table, options: Options, progress: Callable[[float], None]
) -> tuple[dict[str, Array], Log]:
    """Read by the best time column; if that one keeps restarting, by a wall clock if there is one."""
    best, others = next(iter(table.times), None), table.times[1:]
    values, log, restarts = _read_by(best, table, options, progress)
    wall_clock = next((it for it in others if it.kind == "stamp" or it.name.is_wall_clock), None)
    if restarts and wall_clock:
        other_values, other_log, other_restarts = _read_by(wall_clock, table, options, progress)
        if other_restarts < restarts:
            other_log.reading["time"] += f", because {best} restarts"
            return other_values, other_log
    return values, log


def _read_by(
    time: Column | None, table: _Table, options: Options, progress: Callable[[float], None]
) -> tuple[dict[str, Array], Log, int]:
    warnings = list(table.warnings)
    readers = _signal_readers(table, options)
    if time:
        base = timebase(time, table.columns, options, warnings)
        values = scan(table.source, table.layout, readers | {"time": base.reader}, warnings, progress)
        seconds, how = base.to_seconds(values.pop("time")), f"{time}, in {base.unit}"
        if clock.runs_backwards(seconds):
            seconds, values = seconds[::-1], {key: column[::-1] for key, column in values.items()}
            warnings.append("the newest row comes first, so the log was read from the bottom up")
        mended = clock.mend(seconds, base.wraps)
    else:
        values = scan(table.source, table.layout, readers, warnings, progress)
        interval_s = table.interval_s or 0
        mended = clock.Mended(np.arange(len(next(iter(values.values()))), dtype=float) * interval_s, [], 0)
        how = f"one row every {format_quantity(interval_s, 's')}"
    elapsed_s = mended.seconds - mended.seconds[0]
    if elapsed_s[-1] > _LONGEST_LOG_S:
        raise UserError(f"read as {how}, the log lasts over a century: give --time-unit or --time-column")
    reading = {"file": _form(table, options), "time": how}
    log = Log(
        np.rint(elapsed_s * 1e6).astype(np.int64),
        np.empty(0),
        reading=reading,
        warnings=warnings + mended.warnings,
    )
    return values, log, mended.restarts


def _signal_readers(table: _Table, options: Options) -> dict[str, Reader]:
    readers = {}
    for role, column in table.signals.items():
        parse = numbers.number_parser(decimal_mark(column, table.columns, options), column.name.unit)
        readers[role] = Reader((column.index,), parse, required=role == "cell" or "cell" not in table.signals)
    current = table.signals.get("current")
    if (
        current and not options.positive
    ):  # some cyclers give the current's size, and its way in a state column
        modes = [it for it in table.columns if it.name.is_mode and not it.kind and any(it.sample)]
        if mode := max(modes, key=lambda it: bool(sign.parse_modes(it.sample).any()), default=None):
            readers["mode"] = Reader((mode.index,), sign.parse_modes)
    return readers


def _form(table: _Table, options: Options) -> str:
    if table.source.form.startswith("sheet"):
        return table.source.form
    comma = any(decimal_mark(column, table.columns, options) == "," for column in table.signals.values())
    form = f"{table.source.form}, {table.layout.separator}-separated, decimal {'comma' if comma else 'point'}"
    return f"{form}, rows from line {len(table.layout.preamble) + 1}"


def _add_signals(log: Log, values: dict[str, Array], table: _Table, options: Options) -> None:
    signals, cell_unit = {}, "V"
    for role in ("cell", "vm", "sense", "current", "drain"):
        if column := table.signals.get(role):
            raw = _filled(values.pop(role), column, "drain" in table.signals, log.warnings)
            kind = "current" if role == "drain" else role
            unit = options.units.get(kind) or _unit(kind, column, raw, cell_unit, log.warnings)
            cell_unit = unit if role == "cell" else cell_unit
            scale = numbers.scale(unit, ROLES[kind]) or 1
            signals[role] = raw * scale if kind == "current" else np.round(raw * (scale * 1e3), _DECIMALS)
            log.reading[kind] = f"{log.reading[kind]}, less " if role == "drain" else ""
            log.reading[kind] += f"{column}, in {numbers.symbol(unit)}"
    if options.cell_v is not None:
        signals["cell"] = np.full(len(log.time_us), round(options.cell_v * 1e3, _DECIMALS))
        log.reading["cell"] = f"steady at {format_quantity(options.cell_v, 'V')}"
    log.cell_mv, log.vm_mv = signals["cell"], signals.get("vm")
    log.sense_mv = signals.get("sense", log.vm_mv)
    if not -0.5 < (usual_v := float(np.median(log.cell_mv)) / 1e3) < _HIGHEST_CELL_V:
        log.warnings.append(f"{usual_v:.4g} V is not one cell's voltage: check --cell-column and --cell-unit")
    if "current" in signals:
        _add_current(log, signals, values.get("mode"), table.signals["current"], options)
    _add_sense(log, options.resistance_ohm)


def _filled(values: Array, column: Column, blank_is_zero: bool, warnings: list[str]) -> Array:
    missing = np.isnan(values)
    if blank_is_zero or not missing.any():
        return np.nan_to_num(values, copy=False)
    warnings.append(
        f"{column} has no number in some rows ({missing.sum():,}), which keep the value before them"
    )
    return np.nan_to_num(values[np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))))])


def _unit(role: str, column: Column, values: Array, cell_unit: str, warnings: list[str]) -> str:
    stated = column.name.unit if numbers.base_unit(column.name.unit) == ROLES[role] else ""
    if role == "cell":
        low, high = _CELL_IN_MILLIVOLTS
        usual = np.median(values)
        if stated and numbers.scale(stated, "V") == 1e-3 and 1 < usual <= values.max() < _HIGHEST_CELL_V:
            warnings.append(f"{column} says mV but looks like volts: check --cell-unit and --decimal")
        if low < usual < high and numbers.scale(stated or "V", "V") == 1:
            warnings.append(f"{column} is too large for volts and was read as mV; --cell-unit overrides that")
            return "mV"
        return stated or "V"
    if stated:
        return stated
    large = np.abs(values).max() > (_MOST_UNSTATED_AMPS if role == "current" else 50)
    unit = ("m" if large or numbers.scale(cell_unit, "V") == 1e-3 else "") + ROLES[role]
    warnings.append(f"{column} has no unit and was read as {unit}; --{role}-unit overrides that")
    return unit


def _add_current(
    log: Log, signals: dict[str, Array], modes: Array | None, column: Column, options: Options
) -> None:
    current_a = signals["current"]
    if "drain" in signals:
        current_a, how = np.abs(current_a) - np.abs(signals["drain"]), "one column for each way"
    elif options.positive:
        current_a = current_a if options.positive == "charge" else -current_a
        how = f"positive is {options.positive[:-1]}ing, as --positive says"
    else:
        current_a, how = sign.charging_current(
            current_a, log.cell_mv, modes, column.name.direction, log.warnings
        )
    log.current_a = current_a
    # Cyclers read a little current at rest, in proportion to their range.
    log.idle_current_a = options.idle_current_a or min(0.02, float(np.abs(current_a).max()) / 1000)
    log.reading["sign"] = how
    log.reading["attached"] = (
        f"a load or a charger above {format_quantity(log.idle_current_a, 'A')}, else nothing"
    )


def _add_sense(log: Log, resistance_ohm: float | None) -> None:
    unjudged = "so overcurrent and short circuit were not judged"
    if log.sense_mv is not None:
        if resistance_ohm is not None:
            log.warnings.append(
                "--resistance was not used: the log has vm or sense, and --current-column was not given"
            )
    elif log.current_a is None:
        log.warnings.append(
            f"the log has no vm, sense or current column, {unjudged}, and vm was taken as 0 V"
        )
    elif resistance_ohm is None:
        log.warnings.append(f"no --resistance was given, {unjudged}")
    else:
        log.sense_mv = np.round(log.current_a * (-1e3 * resistance_ohm), _DECIMALS)
        log.reading["sense"] = f"the current through {format_quantity(resistance_ohm, 'ohm')}"
