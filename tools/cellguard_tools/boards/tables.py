"""Boards as rows of text, for the terminal and for the docs."""

from collections.abc import Sequence

from cellguard_tools.boards.board import Board
from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.boards.windows import verdicts
from cellguard_tools.parts.tables import Rows

ROLES = {
    "adc.cell": "reads cell",
    "adc.vm": "reads vm",
    "adc.sense": "reads sense",
    "gates.charge": "charge",
    "gates.discharge": "discharge",
    "pulls.up": "pull up",
    "pulls.down": "pull down",
    "latch.tripped": "tripped",
    "latch.arm": "arm",
}
_DIGITAL = {
    "gates.charge": "high turns charging on",
    "gates.discharge": "high turns discharging on",
    "pulls.up": "high pulls vm up to the cell",
    "pulls.down": "high pulls vm down to ground",
    "latch.tripped": "input, high once the latch has cut a short",
    "latch.arm": "low clears the latch",
}


def overview(boards: Sequence[Board]) -> Rows:
    rows = [
        ["Board", "Overcharge", "Overdischarge", "Overcurrent", "Charge overcurrent", "Short", "Known from"]
    ]
    for board in boards:
        found = verdicts(board)
        short = found.pop("short_circuit")
        known_from = found["overcharge"].known_from
        if short.known_from != known_from:
            known_from += f"; short: {short.known_from}"
        rows.append([board.name, *(each.summary for each in (*found.values(), short)), known_from])
    return rows


def windows(board: Board) -> Rows:
    rows = [["Protection", "Timed by", "Known from", "Inside the datasheet's window"]]
    for fault, verdict in verdicts(board).items():
        inside = verdict.summary
        if inside not in ("yes", "no"):
            inside = f"not for {', '.join(verdict.late_for)}"
        rows.append([fault.replace("_", " ").capitalize(), verdict.timed_by, verdict.known_from, inside])
    return rows


def pins(board: Board) -> Rows:
    chip = CHIPS[board.chip]
    rows = [["Pin", "Job", "Meaning"]]
    for role, gpio in board.pins().items():
        header = f" (pin {chip.header[gpio]})" if gpio in chip.header else ""
        meaning = _DIGITAL.get(role) or _scaling(board, role.removeprefix("adc."))
        rows.append([chip.label(gpio) + header, ROLES[role], meaning])
    return rows


def _scaling(board: Board, node: str) -> str:
    channel = board.adc[node]
    offset = (
        f" {'+' if channel.offset_v > 0 else '-'} {abs(channel.offset_v):.3f} V" if channel.offset_v else ""
    )
    low_v, high_v = board.range_v(node)
    return f"{channel.gain:.3f} × {node}{offset}, from {low_v:.2f} V to {high_v:.2f} V"
