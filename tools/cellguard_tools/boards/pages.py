"""The generated parts of each board's README and of docs/hardware.md."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from string import Template
from types import SimpleNamespace

from cellguard.parts import Part
from cellguard.states import DISCHARGE_OVERCURRENT, SHORT_CIRCUIT
from cellguard_tools.boards import Board, all_boards, board_names, load_board, tables
from cellguard_tools.boards.chips import CHIPS
from cellguard_tools.boards.fit import check_fit, release_vm_mv
from cellguard_tools.boards.troubles import troubles
from cellguard_tools.circuit.components import latch_timer_f
from cellguard_tools.circuit.parts_list import parts_list
from cellguard_tools.docs import markdown_table
from cellguard_tools.parts import Datasheet, load_part
from cellguard_tools.parts.catalogue import all_parts
from cellguard_tools.parts.tables import Rows
from cellguard_tools.units import format_quantity

_HARDWARE = "../../docs/hardware.md"


def example_part(board: Board) -> Datasheet:
    """The part for the board's page: one that it serves with no warning."""
    return next(sheet for sheet in map(load_part, ("DW01H", "DV6240-ABJD")) if not check_fit(board, sheet))


def _readme(name: str) -> str:
    board = load_board(name)
    part, lite = example_part(board).part, board.circuit == "lite"
    windows = tables.windows(board)
    wiring = "desk.md" if board.circuit == "desk" else "reference.md"
    return Template(Path(__file__).with_name(wiring).read_text("utf-8")).substitute(
        name=name,
        hardware=_HARDWARE,
        how="the-small-circuit" if lite else "how-the-circuit-works",
        pins=markdown_table(tables.pins(board)),
        pin_words=_legend(tables.pins(board)),
        parts=markdown_table(parts_list(board)),
        windows="\n\n".join([markdown_table(windows), _legend(windows), *tables.cautions(board)]),
        supplies=(
            f"{'' if lite else '5V is VBUS (pin 40), '}3V3 is pin 36, and ground is AGND (pin 33)."
            if board.module.header
            else "5V, 3V3 and ground are the board's own supply pins; 5V may be marked VIN or VBUS."
        ),
        start=f"cellguard {'run' if board.driver == 'blinka' else 'flash'} --board {name} --part {part.name}",
        prepare=(
            "[Set the adapter up](../../docs/installing.md#on-a-usb-adapter)"
            if board.driver == "blinka"
            else "Put [MicroPython](https://micropython.org/download/) 1.27 or later on the board"
        ),
        gate_v="3.3" if lite else "5",
        charge_fet="Q1B" if lite else "Q2",
        over_v=f"{part.overcharge_mv / 1000 + 0.1:.1f}",
        under_v=f"{part.overdischarge_mv / 1000 - 0.1:.1f}",
        back_v=f"{part.overdischarge_release_mv / 1000 + 0.1:.1f}",
        resting=_resting(board),
        latch=f" [Set the latch]({_HARDWARE}#the-short-circuit-latch) for a {part.name}."
        if board.latch
        else "",
        trim=(
            "Compare the readings with the meter's."
            if board.driver == "blinka"
            else "Run `cellguard calibrate`: until then vm can be some 50 mV out, enough to upset a release."
        ),
        troubles=markdown_table([["Symptom", "Cause", "Cure"], *troubles(board)]),
    )


def _legend(rows: Rows) -> str:
    return "\n".join(f"- **{word}:** {meaning}." for word, meaning in tables.legend(rows).items())


def _resting(board: Board) -> str:
    return ", ".join(
        f"{CHIPS[board.chip].label(channel.gpio)} {channel.pin_v(3.8 if node == 'cell' else 0):.2f} V"
        for node, channel in board.adc.items()
    )


# A mark in a page names a function with no arguments, such as `README.pico`.
README = SimpleNamespace(**{name: partial(_readme, name) for name in board_names()})


def overview() -> str:
    heading, *rows = tables.overview(all_boards())
    linked = [[f"[{name}](../boards/{name}/README.md)", *rest] for name, *rest in rows]
    return f"{markdown_table([heading, *linked])}\n\n{_legend(rows)}"


def latch_settings() -> str:
    gain = load_board("esp32_latch").adc["sense"].gain
    return _by_part(
        ["RV1's wiper above the sense pin", "C5"],
        lambda part: (f"{gain * part.short_circuit_mv:.0f} mV", format_quantity(latch_timer_f(part), "F")),
    )


def release_loads() -> str:
    boards = load_board("pico"), load_board("pico_lite")
    return _by_part(
        ["After overcurrent", "After a short", "`pico_lite`: after overcurrent", "After a short"],
        lambda part: tuple(
            _rounded(board.release_ohm(release_vm_mv(part, fault))) if board.serves(part) else "refused"
            for board in boards
            for fault in (DISCHARGE_OVERCURRENT, SHORT_CIRCUIT)
        ),
    )


def _by_part(headings: list[str], values: Callable[[Part], tuple[str, ...]]) -> str:
    """Parts with the same values share a row."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for sheet in all_parts():
        groups.setdefault(values(sheet.part), []).append(sheet.name)
    return markdown_table(
        [["Part", *headings], *([tables.named(names), *row] for row, names in groups.items())]
    )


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
