"""What to buy for a board."""

from cellguard_tools.boards import Board
from cellguard_tools.circuit import components as c
from cellguard_tools.parts.tables import Rows

_TYPES = {
    c.POWER_FET: "logic-level N-channel MOSFET, TO-220; legs G D S, and the tab is D",
    c.SMALL_FET: "N-channel MOSFET, TO-92; legs S G D",
    c.NPN: "NPN transistor, TO-92; legs E B C",
    c.PNP: "PNP transistor, TO-92; legs E B C",
    c.DIODE: "diode; the band is the bar of the symbol",
    c.SCHOTTKY: "Schottky diode",
    c.OP_AMP: "dual rail-to-rail op-amp, DIP-8",
    c.COMPARATOR: "dual comparator, DIP-8",
}
_KINDS = {
    "LED": "LED; the short leg goes to ground",
    "F": "fast fuse, with a holder",
    "RV": "multi-turn trimmer",
    "R": "resistor, 1 %, 0.25 W",
    "C": "ceramic or film capacitor",
}


def parts_list(board: Board) -> Rows:
    groups: dict[tuple[str, str], list[str]] = {}
    order = ["U", "Q", "D", *_KINDS]
    for each in sorted(c.components(board), key=lambda each: (order.index(each.kind), each.value)):
        refs = groups.setdefault((each.marking, _description(board, each)), [])
        if not each.ref.endswith("B"):  # the second half of a dual amplifier
            refs.append(each.ref.removesuffix("A"))
    rows = [[str(len(refs)), *kind, ", ".join(refs)] for kind, refs in groups.items()]
    return [["Count", "Value", "What", "In the schematic"], *rows]


def _description(board: Board, each: c.Component) -> str:
    if board.circuit == "desk" and each.kind == "RV":
        return "linear potentiometer; the middle leg is the wiper"
    if "sense" in each.nets and "GND" in each.nets:
        return "current-sense resistor, 1 %, 3 W"
    if each.kind == "C" and "timer" in each.nets:
        return "film or C0G capacitor, 5 %; 220 pF for a DW01H"
    return _TYPES.get(str(each.value)) or _KINDS[each.kind]
