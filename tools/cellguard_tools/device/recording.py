"""A board's samples and events as a CSV file that `cellguard replay` reads."""

import csv
from pathlib import Path

from cellguard.events import Event, describe
from cellguard.protector import STOPPED
from cellguard_tools.device.link import Sample
from cellguard_tools.errors import UserError

COLUMNS = ("time_s", "cell_v", "vm_v", "sense_v", "current_a", "charge", "discharge", "faults")


def check_free(path: Path, overwrite: bool) -> None:
    if path.is_file() and not overwrite:
        raise UserError(f"{path} exists: choose another name, or add --overwrite")


class Recording:
    """Each row is in the file as soon as it is added, so that no way of ending loses one."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        check_free(path, overwrite)
        self.rows = 0
        self._file = path.open("w", buffering=1, encoding="utf-8", newline="")
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def close(self) -> None:
        self._file.close()

    def add(self, time_us: int, item: Sample | Event) -> None:
        """An event is a row too: a short circuit is over long before the next sample."""
        readings = (item.cell_mv, item.vm_mv, item.sense_mv, getattr(item, "current_ma", None))
        state = describe(item.state)
        self._writer.writerow(
            [
                f"{time_us / 1e6:.3f}",
                *(
                    "" if milli is None or item.state & STOPPED else f"{milli / 1000:.3f}"
                    for milli in readings
                ),
                int(state["charge"]),
                int(state["discharge"]),
                "+".join(state["faults"]),
            ]
        )
        self.rows += 1
