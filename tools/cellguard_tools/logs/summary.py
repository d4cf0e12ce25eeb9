"""What was read from a log: as JSON, as text and as a trace to plot."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cellguard_tools.logs.margins import volts
from cellguard_tools.logs.reader import Log
from cellguard_tools.report.trace import Trace
from cellguard_tools.report.words import cell_volts, duration
from cellguard_tools.units import format_quantity


def log_fields(log: Log) -> dict[str, object]:
    fields: dict[str, object] = {
        "samples": len(log.time_us),
        "duration_s": int(log.time_us[-1]) / 1e6,
        "cell_min_v": volts(log.cell_mv.min()),
        "cell_max_v": volts(log.cell_mv.max()),
    }
    if log.current_a is not None:
        fields["current_min_a"] = round(float(log.current_a.min()), 12) + 0.0
        fields["current_max_a"] = round(float(log.current_a.max()), 12) + 0.0
    return fields | {"reading": log.reading}


def log_lines(path: Path, log: Log) -> Iterator[str]:
    ranges = f"cell {cell_volts(log.cell_mv.min())} to {cell_volts(log.cell_mv.max())}"
    if log.current_a is not None:
        low, high = (format_quantity(amps, "A") for amps in (log.current_a.min(), log.current_a.max()))
        ranges += f", charging current {low} to {high}"
    yield f"{path}: {len(log.time_us):,} samples over {duration(int(log.time_us[-1]))}, {ranges}"
    for what, how in log.reading.items():
        yield f"  {what:<9} {how}"


def trace(log: Log) -> Trace:
    """With no vm in the log, the drop across the path stands in for it."""
    unknown = np.broadcast_to(np.nan, len(log.time_us))
    vm_mv = log.sense_mv if log.vm_mv is None else log.vm_mv
    volts_columns = (unknown if mv is None else mv / 1e3 for mv in (log.cell_mv, vm_mv, log.sense_mv))
    rows = Trace(held=True)
    for row in zip(
        log.time_us, *volts_columns, unknown if log.current_a is None else log.current_a, strict=True
    ):
        rows.add(*row)
    return rows
