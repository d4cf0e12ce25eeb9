"""The colours and the small helpers that the parts of a plot share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from cellguard import protector
from cellguard_tools.report.trace import Trace

Column = NDArray[np.float64]

INK, GREY, PALE = "#1f2933", "#6b7682", "#d5dae0"
CURRENT, GATE_ON = "#2b6cb0", "#cfe3d4"
# Mostly from Okabe and Ito's palette, which survives colour blindness. Green is kept for a gate that is on.
# Each fault is named in words as well.
FAULT_COLOURS = {
    protector.OVERCHARGE: "#d55e00",
    protector.OVERDISCHARGE: "#0072b2",
    protector.DISCHARGE_OVERCURRENT: "#c98a00",
    protector.SHORT_CIRCUIT: "#b8508a",
    protector.CHARGE_OVERCURRENT: "#5e3c99",
    protector.CHARGER_OVERVOLTAGE: "#8c510a",
    protector.ZERO_VOLT: "#55606b",
    protector.FIRST_CONNECTION: "#56b4e9",
    protector.SENSOR_FAULT: "#000000",
    protector.STOPPED: "#8a8f98",
}
SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,  # users' titles and names stay text
    "axes.edgecolor": PALE,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "xtick.color": PALE,
    "ytick.color": PALE,
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "svg.hashsalt": "cellguard",
}
_BUCKETS = 3000


def line(trace: Trace, values: Column) -> tuple[Column, Column]:
    """Microseconds and values to join with straight lines: few enough to draw, with every peak kept."""
    time_us = np.array(trace.time_us)
    if trace.held:
        time_us, values = np.repeat(time_us, 2)[1:], np.repeat(values, 2)[:-1]
    if len(time_us) <= 4 * _BUCKETS:
        return time_us, values
    firsts = np.unique(np.searchsorted(time_us, np.linspace(time_us[0], time_us[-1], _BUCKETS)))
    lasts = np.append(firsts[1:], len(time_us)) - 1
    times = time_us[firsts], time_us[firsts], time_us[lasts], time_us[lasts]
    levels = values[firsts], np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts), values[lasts]
    return np.column_stack(times).ravel(), np.column_stack(levels).ravel()


def has_sense(trace: Trace) -> bool:
    """Whether the current detectors read something other than vm."""
    return not np.array_equal(trace.sense_v, trace.vm_v, equal_nan=True)


def time_unit(span_us: float) -> tuple[float, str]:
    """The µs in, and the name of, the unit that suits an axis this long."""
    units = ((3.6e9, "h", 5), (60e6, "min", 5), (1e6, "s", 2), (1e3, "ms", 2))
    return next(((us, name) for us, name, least in units if span_us >= least * us), (1.0, "µs"))


def mark_levels(axes: Axes, levels: list[tuple[float, str, str, bool]]) -> None:
    """Draw each (value, label, colour, trips) that is in view, with the labels kept apart in the margin."""
    low, high = axes.get_ylim()
    shown = sorted(level for level in levels if low <= level[0] <= high)
    to_share = axes.transData + axes.transAxes.inverted()
    gap = 13 / 72 / (axes.bbox.height / axes.figure.dpi)
    places = [to_share.transform((0, value))[1] for value, *_ in shown]
    for _ in range(30):
        for n in range(1, len(places)):
            push = max(0, gap - (places[n] - places[n - 1])) / 2
            places[n - 1], places[n] = places[n - 1] - push, places[n] + push
    for (value, label, colour, trips), place in zip(shown, places, strict=True):
        axes.axhline(
            value, color=colour, zorder=4, linewidth=0.9, linestyle=(0, (5, 3) if trips else (1, 2.5))
        )
        axes.text(1.008, place, label, color=colour, fontsize=8.5, va="center", transform=axes.transAxes)
