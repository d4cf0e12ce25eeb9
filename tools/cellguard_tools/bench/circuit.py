"""The reference circuit in ngspice: short to zero current, release loads and leakage."""

from cellguard_tools.bench.figure import Figure
from cellguard_tools.boards import Board, load_board
from cellguard_tools.circuit import measure, ngspice
from cellguard_tools.parts import Datasheet, load_part

_PARTS = ("DW01H", "DV6240-AALD", "CM1006-HC", "DP8261-SCB")  # one for each short-circuit delay


def run() -> list[Figure]:
    if not ngspice.installed():
        return [Figure("reference circuit", f"skipped: {ngspice.MISSING}")]
    pico, latch = load_board("pico"), load_board("esp32_latch")
    figures = [_short(board, load_part(name)) for board in (pico, latch) for name in _PARTS]
    for threshold_mv in (45, 150, 380):
        ohms = measure.release_ohm(pico, threshold_mv)
        what = f"pico: load that releases at {threshold_mv} mV, 3.8 V cell"
        figures.append(Figure(what, f"above {ohms / 1e3:.0f} kΩ", "above 10 kΩ", ohms > 10e3))
    for charger_v in (5, 12, 16):
        amps = measure.trickle_a(pico, charger_v)
        what = f"pico: most current into a full cell, chargers to {charger_v} V"
        figures.append(Figure(what, f"{amps * 1e6:.0f} µA", "at most 0", amps <= 0))
    return figures


def _short(board: Board, sheet: Datasheet) -> Figure:
    short = measure.short_circuit(board, sheet.part)
    least_us, most_us = sheet.limits["short_circuit_us"]
    return Figure(
        f"{board.name}: short to zero current, {sheet.name}",
        f"{short.zero_current_us:.0f} µs (typical {sheet.part.short_circuit_us}), {short.peak_a:.0f} A",
        f"{least_us or 0} to {most_us} µs",
        (least_us or 0) <= short.zero_current_us <= (most_us or 0),
    )
