"""`cellguard verify`"""

import argparse
import json
import multiprocessing
import os
import signal
from collections.abc import Sequence
from typing import Any

from cellguard.parts import DELAYS, Part
from cellguard_tools.boards import Board, load_board
from cellguard_tools.errors import UserError
from cellguard_tools.loop import command as loop
from cellguard_tools.parts import Datasheet, add_part_argument, all_parts, load_part, part_from
from cellguard_tools.parts.tables import aligned, format_field
from cellguard_tools.report.progress import shown
from cellguard_tools.verify.procedures import Row
from cellguard_tools.verify.targets import TARGETS, measure

_RAMPS_US = 1_200_000  # about what a part's tests take besides its delays
_LABELS = {
    "overload_release_mv": "Overload release, across the pack",
    "wake_mv": "Wakes at, across the pack",
    "sleep_mv": "Sleeps with vm above",
    "zero_volt_charger_mv": "Least charger for a 0 V cell",
    "zero_volt_falling_mv": "Least cell to be charged, falling",
    "zero_volt_rising_mv": "Least cell to be charged, rising",
}

_shares: Any = None  # in a worker: how far each part has come, shared with the main process


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_part_argument(parser, required=False)
    parser.add_argument("--sheet", metavar="PART", help="judge --part by this part's limits, not by its own")
    parser.add_argument(
        "--target",
        choices=[*TARGETS, "circuit"],
        default="host",
        help="software stand-ins for the chip (the fakes; default), MicroPython on this PC, "
        "the emulated chip, or the fakes in a loop with the board's circuit in ngspice",
    )
    parser.add_argument("--board", default="pico", help="a board that takes the firmware (default: pico)")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    board = load_board(args.board)
    if args.target == "circuit":
        if args.sheet is not None:
            raise UserError("--target circuit judges a part by its own sheet: leave --sheet out")
        return loop.run(board, None if args.part is None else part_from(args), args.json)
    if args.part is not None:
        own = part_from(args)
        jobs = [(own.part, own if args.sheet is None else load_part(args.sheet))]
    elif args.sheet is not None:
        raise UserError("--sheet needs --part: the part to judge by that sheet")
    else:
        jobs = [(sheet.part, sheet) for sheet in all_parts()]
        if board.circuit == "lite":  # it is known not to take them all
            jobs = [job for job in jobs if board.serves(job[0])]
    results = list(zip(jobs, _measure_all(jobs, board, args.target), strict=True))
    failed = sum(not row.passed for _, rows in results for row in rows)

    if args.json:
        parts = [_part_json(part, sheet, rows) for (part, sheet), rows in results]
        report = {"target": args.target, "board": board.name, "passed": not failed, "parts": parts}
        print(json.dumps(report, indent=2))
    else:
        for (part, sheet), rows in results:
            title = part.name if part.name == sheet.name else f"{part.name} against {sheet.name}"
            print(_table(title, rows), end="\n\n")
        if any(row.stand_in for _, rows in results for row in rows):
            print("Limits in brackets stand in where the sheet gives none.")
        total = sum(len(rows) for _, rows in results)
        verdict = f"{failed} of {total} rows failed" if failed else f"All {total} rows passed"
        print(f"{verdict}: {board.name}, {TARGETS[args.target]}.")
    return 1 if failed else 0


def _measure_all(jobs: Sequence[tuple[Part, Datasheet]], board: Board, target: str) -> list[list[Row]]:
    shares = multiprocessing.RawArray("d", len(jobs))
    work = [(index, part, sheet, board, target) for index, (part, sheet) in enumerate(jobs)]
    workers = min(len(jobs), os.cpu_count() or 1)
    with multiprocessing.Pool(workers, _start_worker, (shares,)) as pool, shown("measuring") as report:
        results = pool.starmap_async(_measure_one, work, chunksize=1)
        while not results.ready():
            results.wait(0.2)
            report(sum(shares) / len(jobs))
        return results.get()


def _start_worker(shares: Any) -> None:
    global _shares
    _shares = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process, which ends the workers


def _measure_one(index: int, part: Part, sheet: Datasheet, board: Board, target: str) -> list[Row]:
    expected_us = _RAMPS_US + 2 * sum(getattr(part, field) or 0 for field in DELAYS)

    def on_time(time_us: float) -> None:
        _shares[index] = min(0.99, time_us / expected_us)

    return measure(part, sheet, board, target, on_time)


def _table(title: str, rows: Sequence[Row]) -> str:
    lines = [[title, "Min", "Measured", "Max", ""]]
    for row in rows:
        label = row.name[:-3].replace("_", " ").capitalize() + (" delay" if row.name.endswith("_us") else "")
        # format_field gives millivolts for the names of the current thresholds, and volts for the rest.
        unit_of = (
            "short_circuit_mv" if row.name.startswith(("discharge", "charge_", "charger_d")) else row.name
        )
        unit_of = row.name if row.name.endswith("_us") else unit_of
        values = [format_field(unit_of, value) for value in (row.minimum, row.measured, row.maximum)]
        if row.stand_in:
            values[0], values[2] = (f"({format_field(unit_of, limit)})" for limit in row.stand_in)
        verdict = "ok" if row.passed else f"FAILED: {row.problem}" if row.problem else "FAILED"
        lines.append([f"  {_LABELS.get(row.name, label)}", *values, verdict])
    return aligned(lines)


def _part_json(part: Part, sheet: Datasheet, rows: Sequence[Row]) -> dict[str, Any]:
    return {
        "part": part.name,
        "sheet": sheet.name,
        "passed": all(row.passed for row in rows),
        "rows": [
            {
                "name": row.name,
                "min": row.minimum,
                "typical": row.typical,
                "max": row.maximum,
                "stand_in": row.stand_in,
                "measured": row.measured,
                "passed": row.passed,
                "problem": row.problem or None,
            }
            for row in rows
        ],
    }
