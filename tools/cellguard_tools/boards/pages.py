"""The generated parts of each board's README and of docs/hardware.md."""

from functools import partial
from pathlib import Path
from string import Template
from types import SimpleNamespace

from cellguard_tools.boards import Board, all_boards, board_names, load_board, tables
from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.circuit.components import latch_timer_f
from cellguard_tools.circuit.parts_list import parts_list
from cellguard_tools.docs import markdown_table
from cellguard_tools.parts.catalogue import all_parts
from cellguard_tools.units import format_quantity

_HARDWARE = "../../docs/hardware.md"


def _readme(name: str) -> str:
    board = load_board(name)
    on_a_pico = bool(CHIPS[board.chip].header)
    wiring = "desk.md" if board.circuit == "desk" else "reference.md"
    return Template(Path(__file__).with_name(wiring).read_text("utf-8")).substitute(
        name=name,
        hardware=_HARDWARE,
        pins=markdown_table(tables.pins(board)),
        parts=markdown_table(parts_list(board)),
        windows=markdown_table(tables.windows(board)),
        supplies=(
            "5V is VBUS (pin 40), 3V3 is pin 36, and ground is AGND (pin 33)."
            if on_a_pico
            else "5V, 3V3 and ground are the board's own supply pins; 5V may be marked VIN or VBUS."
        ),
        start=f"cellguard {'run' if board.driver == 'blinka' else 'flash'} --board {name} --part DW01H",
        resting=_resting(board),
        latch=f" [Set the latch]({_HARDWARE}#the-short-circuit-latch) for a DW01H." if board.latch else "",
        trim=(
            "Compare the readings with the meter's."
            if board.driver == "blinka"
            else "Run `cellguard calibrate`: until then vm can be some 50 mV out, enough to upset a release."
        ),
    )


def _resting(board: Board) -> str:
    return ", ".join(
        f"{CHIPS[board.chip].label(channel.gpio)} {channel.pin_v(3.8 if node == 'cell' else 0):.2f} V"
        for node, channel in board.adc.items()
    )


# A mark in a page names a function with no arguments, such as `README.pico`.
README = SimpleNamespace(**{name: partial(_readme, name) for name in board_names()})


def overview() -> str:
    heading, *rows = tables.overview(all_boards())
    return markdown_table(
        [heading, *([f"[{name}](../boards/{name}/README.md)", *rest] for name, *rest in rows)]
    )


def latch_settings() -> str:
    gain = load_board("esp32_latch").adc["sense"].gain
    rows = [["Part", "RV1's wiper above the sense pin", "C5"]]
    for part in (sheet.part for sheet in all_parts()):
        rows.append(
            [part.name, f"{gain * part.short_circuit_mv:.0f} mV", format_quantity(latch_timer_f(part), "F")]
        )
    return markdown_table(rows)


def release_loads() -> str:
    pico = load_board("pico")
    rows = [["Part", "After overcurrent", "After a short"]]
    for part in (sheet.part for sheet in all_parts()):
        overcurrent_mv = part.discharge_overcurrent_mv
        thresholds_mv = overcurrent_mv, part.short_circuit_mv if part.short_releases_early else overcurrent_mv
        rows.append([part.name, *(_rounded(pico.release_ohm(mv)) for mv in thresholds_mv)])
    return markdown_table(rows)


def _rounded(ohms: float) -> str:
    return format_quantity(float(f"{ohms:.2g}"), "ohm")


def usable_pins() -> str:
    rows = [["`chip`", "ADC inputs", "Gates", "Pulls and latch"]]
    for name, chip in CHIPS.items():
        free = [pin for pin in chip.pins if pin not in chip.reserved]
        outputs = [pin for pin in free if pin not in chip.input_only]
        gates = [pin for pin in outputs if pin not in chip.high_at_boot]
        rows.append(
            [f"`{name}`", *map(_ranges, ([pin for pin in chip.adc_pins if pin in free], gates, outputs))]
        )
    return markdown_table(rows)


def _ranges(numbers: list[int]) -> str:
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    return ", ".join(f"{a}" if a == b else f"{a}–{b}" for a, b in zip(firsts, lasts, strict=True))
