"""How fast `cellguard replay` is, beside fixed 1 ms stepping, and how fast the command starts."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellguard import parts
from cellguard.protector import Protector
from cellguard_tools.bench.figure import Figure
from cellguard_tools.errors import UserError
from cellguard_tools.logs.options import Options
from cellguard_tools.logs.reader import Log, read_log

_PART = "DW01H"
_RESISTANCE_OHM = 0.05
_ROWS = 1_000_000
_ROW_MS = 10
_CYCLE_ROWS = 100_000
_BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class _Run:
    seconds: float
    cpu_s: float
    megabytes: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.cpu_s:.2f} s of CPU)"


def _cellguard(*arguments: str) -> _Run:
    """The whole command in a process of its own, as a user would run it."""
    start_s = time.perf_counter()
    command = [sys.executable, "-m", "cellguard_tools", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise UserError(f"cellguard {arguments[0]} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return _Run(time.perf_counter() - start_s, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6, output)


def _write_log(path: Path, rows: int, middle_v: float, swing_v: float) -> None:
    """A noisy cell, cycled at 2 A. No two rows are alike, so that none can be passed over as a repeat."""
    noise = np.random.default_rng(1)
    with open(path, "w") as file:
        file.write("Record,Test Time (s),Current (A),Voltage (V),Temperature (C)\n")
        for start in range(0, rows, _BLOCK_ROWS):
            index = np.arange(start, start + _BLOCK_ROWS)
            phase = 2 * math.pi * index / _CYCLE_ROWS
            current_a = 2 * np.sign(np.cos(phase)) + noise.normal(0, 0.002, len(index))
            cell_v = (
                middle_v + swing_v * np.sin(phase) + 0.02 * current_a + noise.normal(0, 0.0005, len(index))
            )
            block = zip(index.tolist(), current_a.tolist(), cell_v.tolist(), strict=True)
            file.writelines(f"{n},{n * _ROW_MS / 1e3:.2f},{amps:.5f},{v:.5f},25.0\n" for n, amps, v in block)


def _replay(path: Path, rows: int, middle_v: float, swing_v: float) -> _Run:
    _write_log(path, rows, middle_v, swing_v)
    result = _cellguard("replay", str(path), "--part", _PART, "--resistance", str(_RESISTANCE_OHM), "--json")
    if json.loads(result.output)["samples"] != rows:
        raise UserError("replay did not read every row")
    return result


def _fixed_stepping(log: Log) -> tuple[float, float]:
    """The seconds that it takes to step through the log every 1 ms, and the time of its first trip."""
    assert log.sense_mv is not None
    ic, trips_us = Protector(parts.find(_PART), running=True), []
    start_s = time.perf_counter()
    for row_us, cell_mv, vm_mv in zip(
        log.time_us.tolist(), log.cell_mv.tolist(), log.sense_mv.tolist(), strict=True
    ):
        end_us = row_us + _ROW_MS * 1000
        for now_us in range(row_us, end_us, 1000):
            if ic.step(now_us, cell_mv, vm_mv, vm_mv):
                trips_us.append(now_us)
        # As in replay, a delay that runs out exactly at the next row trips on this row's values.
        if ic.remaining_us(end_us) == 0 and ic.step(end_us, cell_mv, vm_mv, vm_mv):
            trips_us.append(end_us)
    return time.perf_counter() - start_s, trips_us[0] / 1e6


def run() -> list[Figure]:
    if not hasattr(os, "wait4"):
        raise UserError("measuring a command's memory needs Linux or macOS")
    start = min((_cellguard("--help") for _ in range(5)), key=lambda it: it.seconds)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        # A child's peak memory counts its parent's, so the commands run before this process loads a log.
        long = _replay(path, 10 * _ROWS, 3.35, 1.0)
        faulted = _replay(path, _ROWS, 2.1, 0.1)
        cycled = _replay(path, _ROWS, 3.35, 1.0)
        fixed_s, fixed_trip_s = _fixed_stepping(read_log(path, Options(resistance_ohm=_RESISTANCE_OHM)))
    apart_ms = abs(json.loads(cycled.output)["events"][0]["time_s"] - fixed_trip_s) * 1e3
    growth = long.cpu_s / cycled.cpu_s
    return [
        Figure("cellguard --help, best of 5", str(start), "under 0.3 s", start.seconds < 0.3),
        Figure(
            "replay 1,000,000 rows that trip in every cycle", str(cycled), "under 5 s", cycled.seconds < 5
        ),
        Figure("  its peak memory", f"{cycled.megabytes:.0f} MB", "under 300 MB", cycled.megabytes < 300),
        Figure("  baseline: fixed 1 ms steps, reading not counted", f"{fixed_s:.2f} s"),
        Figure(
            "  first trip against the baseline's", f"{apart_ms:.3f} ms apart", "within 1 ms", apart_ms <= 1
        ),
        Figure(
            "replay 1,000,000 rows, in a fault throughout", str(faulted), "under 5 s", faulted.seconds < 5
        ),
        Figure("replay 10,000,000 rows", str(long)),
        Figure(
            "  its CPU time against 1,000,000 rows", f"{growth:.1f} times", "at most 11 times", growth <= 11
        ),
        Figure("  its peak memory", f"{long.megabytes:.0f} MB"),
    ]
