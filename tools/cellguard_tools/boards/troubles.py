"""What goes wrong on a board that is working as designed, or is wired wrongly: symptom, cause and cure."""

import math

from cellguard_tools.boards.board import Board
from cellguard_tools.parts.tables import Rows

_CELL_V = 3.7
_DESK = [
    [
        "`flash` finds no board",
        "The cable only charges, or the Pico has no MicroPython",
        "Use a data cable; repeat step 3",
    ],
    [
        "An LED never lights, though the monitor says that its gate is on",
        "It is in backwards, or its ground lead is in the other rail",
        "Put the long leg towards the resistor, and check the black leads",
    ],
    [
        "Yellow is out, and the monitor says overcurrent or short",
        "RV2 is past the middle",
        "Turn it back until vm is near 0 V",
    ],
    [
        "A reading wanders by itself",
        "The lead to that knob's middle leg is loose",
        "Push it in, in the same row",
    ],
    [
        "A knob works the wrong way round",
        "Its outer legs are swapped",
        "Swap its red and black leads, or leave it",
    ],
    [
        "The Pico vanishes, or a knob gets warm",
        "3V3 is shorted to ground",
        "Unplug at once, and repeat step 1",
    ],
]


def troubles(board: Board) -> Rows:
    if board.circuit == "desk":
        return _DESK
    rows = [
        [
            "`short_circuit` at power-up, with no short",
            "220 µF or more on the pack looks like one to a part with a 5 µs delay, as it may to the IC",
            "Attach a charger for a moment, or choose a part with a longer delay",
        ],
        [
            "It stays off for seconds after an overload has gone",
            f"A capacitor on the pack must first fill through the pull-down: "
            f"{capacitor_release_s(board):.0f} s for 470 µF",
            "Wait, take the capacitor off, or attach a charger",
        ],
        [
            "`overdischarge` with a good cell",
            "USB came before the cell, and the part sleeps until a charger comes",
            "Attach a charger for a moment, or plug USB in last",
        ],
        [
            "It never releases with the load gone",
            "vm reads too high, or a meter or a light load is still on the pack",
            "Calibrate it, and clear the terminals" if board.driver != "blinka" else "Clear the terminals",
        ],
        [
            'Both gates off, and cell reads 0 V: `zero_volt`, or "the cell is in backwards"',
            "The cell is reversed or missing, F1 has blown, or the cell takes no charge",
            "Turn the cell round, or check F1",
        ],
    ]
    if "sense" in board.adc:
        rows.append(
            [
                '"The discharge FET does not turn off", or the charge FET',
                "It has failed or is in backwards, or the resistor that turns its gate off is loose",
                "Take the cell out at once, and check both",
            ]
        )
    rows.append(
        [
            "Current flows though a gate is off, and no fault names a FET",
            "A charger or an oscilloscope joins PACK− to the USB ground",
            "See [Power and grounds](#power-and-grounds)",
        ]
    )
    return rows


def capacitor_release_s(board: Board, farads: float = 470e-6, threshold_v: float = 0.15) -> float:
    """For an empty capacitor on the pack to let vm fall to the usual overcurrent threshold."""
    resting_v = board.resting_vm_v
    return board.resistors.pull_down * farads * math.log((_CELL_V - resting_v) / (threshold_v - resting_v))
