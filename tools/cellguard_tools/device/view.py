"""The live view of a protector: a line of readings, its events in plain words, and perhaps a recording."""

import argparse
import shutil
import sys
import time
from pathlib import Path
from typing import Self

from cellguard.events import Event
from cellguard.parts import Part
from cellguard.protector import STOPPED
from cellguard_tools.device.link import Sample
from cellguard_tools.device.recording import Recording, check_free
from cellguard_tools.errors import UserError
from cellguard_tools.report import timeline, words
from cellguard_tools.units import positive_option

_PERIOD_RANGE_MS = (20, 3_600_000)  # the console's
_RESTART_US = 250_000  # an event may be a little older than the sample before it, but not this much


def add_view_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", metavar="FILE", type=Path, help="record to a file that `replay` reads")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument("--period", default="100 ms", help="between samples (default: 100 ms)")
    parser.add_argument("--duration", help="stop after this long, as in 90s or 2h (default: at Ctrl-C)")


class Stopwatch:
    """Time since the first sample, on the board's clock. The host's bridges a restart or a lost link."""

    def __init__(self) -> None:
        self._latest_us = 0
        self._offset_us: int | None = None
        self._read_s: float | None = None

    @property
    def now_us(self) -> int:
        if self._offset_us is None and self._read_s is not None:
            return self._latest_us + round((time.monotonic() - self._read_s) * 1000) * 1000
        return self._latest_us

    def lose_track(self) -> None:
        self._offset_us = None
        self._read_s = self._read_s or time.monotonic()

    def read(self, board_us: int) -> int:
        if self._offset_us is not None and board_us + self._offset_us < self._latest_us - _RESTART_US:
            self.lose_track()
        if self._offset_us is None:
            self._offset_us = self.now_us - board_us
        self._read_s = time.monotonic()
        self._latest_us = max(self._latest_us, board_us + self._offset_us)
        return self._latest_us


class View:
    """Making one checks the options; entering it creates the file."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.period_ms = round((positive_option(args.period, "--period", "s") or 0) * 1000)
        if not _PERIOD_RANGE_MS[0] <= self.period_ms <= _PERIOD_RANGE_MS[1]:
            raise UserError(f"--period: expected from 20 ms to 1 h, not {args.period!r}")
        self._duration_s = positive_option(args.duration, "--duration", "s")
        self._path: Path | None = args.csv
        self._overwrite: bool = args.overwrite
        if self._path:
            check_free(self._path, self._overwrite)
        self.part: Part | None = None
        self.state = STOPPED  # after the latest event
        self.stopwatch = Stopwatch()
        self._recording: Recording | None = None
        self._live_width = 0

    def __enter__(self) -> Self:
        if self._path:
            self._recording = Recording(self._path, self._overwrite)
        return self

    def __exit__(self, *_: object) -> None:
        if self._live_width:
            print()
        if self._recording:
            self._recording.close()
            print(f"Saved {self._recording.rows} rows in {self._path}")

    @property
    def finished(self) -> bool:
        return self._duration_s is not None and self.stopwatch.now_us >= self._duration_s * 1e6

    def show(self, item: Sample | Event) -> None:
        time_us = self.stopwatch.read(item.time_us)
        if self._recording:
            self._recording.add(time_us, item)
        if isinstance(item, Event):
            item.time_us = time_us
            self.say("\n".join(event_lines(self.part, self.state, item)))
            self.state = item.state
        elif sys.stdout.isatty():
            self._overprint(sample_line(time_us, item)[: shutil.get_terminal_size().columns - 1])
        else:
            self.say(sample_line(time_us, item))

    def say(self, text: str) -> None:
        if self._live_width:
            self._overprint("")
        print(text, flush=True)

    def _overprint(self, line: str) -> None:
        print(line.ljust(self._live_width), end="\r", flush=True)
        self._live_width = len(line)


def sample_line(time_us: int, sample: Sample) -> str:
    fields = [f"{time_us / 1e6:.1f} s"]
    if sample.cell_mv is not None and sample.vm_mv is not None:
        fields += [f"cell {words.cell_volts(sample.cell_mv)}", f"vm {words.volts(sample.vm_mv)}"]
    if sample.current_ma is not None:
        fields.append(f"{sample.current_ma / 1000:+.2f} A")
    return "  ".join([*fields, words.gates(sample.state), words.state_name(sample.state)])


def event_lines(part: Part | None, previous_state: int, event: Event) -> list[str]:
    if part is None:
        return [f"{words.clock(event.time_us):>15}  {words.state_name(event.state).upper()}: {event.cause}"]
    return list(timeline.lines(part, [event], start_state=previous_state))
