"""`cellguard selftest`: how a real board's tick, ADC and memory measure up."""

import argparse
import json
from typing import NamedTuple

from cellguard.settings import CHANNELS
from cellguard_tools.device.link import Link, Message
from cellguard_tools.device.ports import add_port_argument
from cellguard_tools.errors import UserError
from cellguard_tools.parts.tables import aligned
from cellguard_tools.units import positive_option

_NOISE_LIMIT_MV = 20  # the tightest tolerance of a cell threshold, and half the smallest current threshold
_LEAST_FREE_KB = 16


class Check(NamedTuple):
    name: str
    value: float
    unit: str
    limit: float
    passed: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_argument(parser)
    parser.add_argument("--duration", default="1 s", help="from 10 ms to 10 s (default: 1 s)")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    duration_s = positive_option(args.duration, "--duration", "s") or 0
    if not 0.01 <= duration_s <= 10:
        raise UserError(f"--duration: expected from 10 ms to 10 s, not {args.duration!r}")
    with Link(args.port) as link:
        status = link.status
        if not args.json:
            print(f"Measuring {status['board']} with both gates off. It needs no cell.", flush=True)
        result = link.ask(f"selftest {round(duration_s * 1000)}", takes_s=duration_s)
    del result["type"]
    found = checks(result)
    failed = [check.name for check in found if not check.passed]
    if args.json:
        print(json.dumps({"board": status["board"], **result, "failed": failed}))
    else:
        print(aligned([["", "Measured", "Limit", ""], *map(_row, found)]))
    return 1 if failed else 0


def checks(result: Message) -> list[Check]:
    period_us, free_kb = result["period_us"], result["free_bytes"] / 1024
    ceilings = [
        ("mean tick", result["tick_mean_us"], "µs", period_us * 3 / 4),
        ("longest tick", result["tick_longest_us"], "µs", 2 * period_us),  # a change of state may overrun
        ("jitter", result["jitter_us"], "µs", period_us),
        *(
            (f"{channel} noise", result[f"{channel}_noise_uv"] / 1000, "mV RMS", _NOISE_LIMIT_MV)
            for channel in CHANNELS
            if f"{channel}_noise_uv" in result
        ),
    ]
    return [
        *(Check(name, value, unit, limit, value < limit) for name, value, unit, limit in ceilings),
        Check("free memory", free_kb, "KB", _LEAST_FREE_KB, free_kb > _LEAST_FREE_KB),
    ]


def _row(check: Check) -> list[str]:
    measured, limit = (f"{round(value, 1):g} {check.unit}" for value in (check.value, check.limit))
    return [check.name, measured, limit, "ok" if check.passed else "FAILED"]
