"""A board's circuit as a KiCad netlist, from which the PCB editor can lay it out."""

import uuid
from collections import defaultdict

from cellguard import __version__
from cellguard.parts import Part
from cellguard_tools.circuit.stock import Item, items
from cellguard_tools.circuit.wiring import Wiring


def kicad_netlist(board: Wiring, part: Part | None = None) -> str:
    soldered = items(board, part)
    pads_of_net = defaultdict(list)
    for item in soldered:
        for pad, net in item.nets.items():
            pads_of_net[net].append(f"(node {_field('ref', item.ref)} {_field('pin', pad)})")
    lines = [
        '(export (version "E")',
        f"  (design {_field('source', board.name)} {_field('tool', f'cellguard {__version__}')})",
        "  (components",
        *map(_component, soldered),
        "  )",
        "  (nets",
    ]
    for code, (net, pads) in enumerate(sorted(pads_of_net.items()), 1):
        lines.append(
            "\n      ".join([f"    (net {_field('code', str(code))} {_field('name', net)}", *pads]) + ")"
        )
    return "\n".join([*lines, "  )", ")", ""])


def _component(item: Item) -> str:
    stock = item.stock
    fields = (("Manufacturer", stock.maker), ("MPN", stock.part_number))
    # The same for a reference each time, so that a new netlist updates a layout in place.
    stamp = str(uuid.uuid5(uuid.NAMESPACE_OID, f"cellguard {item.ref}"))
    return "\n      ".join(
        [
            f"    (comp {_field('ref', item.ref)}",
            _field("value", item.value),
            _field("footprint", stock.footprint),
            *(f"(property {_field('name', name)} {_field('value', text)})" for name, text in fields if text),
            '(sheetpath (names "/") (tstamps "/"))',
            _field("tstamps", stamp) + ")",
        ]
    )


def _field(name: str, text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'({name} "{escaped}")'
