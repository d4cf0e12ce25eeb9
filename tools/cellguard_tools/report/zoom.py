"""Close-ups of the trips that are too quick to see on a run's own time axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cellguard import protector
from cellguard.events import Event, fault_names
from cellguard.parts import Part
from cellguard_tools.report import style
from cellguard_tools.report.trace import Trace
from cellguard_tools.report.words import clock, duration, state_name, volts
from cellguard_tools.units import format_quantity

MOST_ZOOMS = 8
_FAST = (protector.DISCHARGE_OVERCURRENT, protector.SHORT_CIRCUIT, protector.CHARGE_OVERCURRENT)


@dataclass(frozen=True)
class Trip:
    fault: int
    event: Event


def fast_trips(events: Iterable[Event], previous: int) -> list[Trip]:
    """The first current trip of each kind, then as many of the others as there is room for."""
    firsts: dict[int, Trip] = {}
    others: list[Trip] = []
    for event in events:
        begun, previous = event.state & ~previous, event.state
        if begun in _FAST and begun not in firsts:
            firsts[begun] = Trip(begun, event)
        elif begun in _FAST and len(others) < MOST_ZOOMS:
            others.append(Trip(begun, event))
    return sorted([*firsts.values(), *others][:MOST_ZOOMS], key=lambda trip: trip.event.time_us)


def span_us(part: Part, trip: Trip) -> tuple[float, float]:
    delay_us = getattr(part, f"{fault_names(trip.fault)[0]}_us")
    return trip.event.time_us - 1.6 * delay_us, trip.event.time_us + 0.6 * delay_us


def draw(axes: Axes, part: Part, trace: Trace, trip: Trip) -> None:
    """The sense voltage against its threshold through the delay."""
    name, colour, trip_us = fault_names(trip.fault)[0], style.FAULT_COLOURS[trip.fault], trip.event.time_us
    limit_mv, delay_us = getattr(part, f"{name}_mv"), getattr(part, f"{name}_us")
    near = trace.between(*span_us(part, trip))
    unit_us, unit = style.time_unit(2 * delay_us)
    time_us, sense_mv = style.line(near, np.array(near.sense_v) * 1000)
    times = (time_us - trip_us) / unit_us + (delay := delay_us / unit_us)
    peak_mv = np.abs(sense_mv[(times >= 0) & (times < delay)]).max(initial=abs(trip.event.sense_mv))
    reach_mv = math.copysign(1.3 * max(peak_mv, abs(limit_mv)), limit_mv)

    axes.axvspan(0, delay, color=colour, alpha=0.1, linewidth=0)
    axes.axhline(limit_mv, color=colour, linewidth=0.9, linestyle=(0, (5, 3)))
    axes.plot(times, sense_mv, color=style.INK, linewidth=1.4)
    axes.set(xlim=(-0.6 * delay, 1.6 * delay), ylim=sorted((-0.06 * reach_mv, reach_mv)))
    axes.set(
        xlabel=f"{unit} from the threshold crossing",
        ylabel=f"{'sense' if style.has_sense(near) else 'vm'} (mV)",
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_title(f"{state_name(trip.fault)}\nat {clock(trip_us)}", loc="left", fontsize=9.5, color=colour)
    axes.text(1.6 * delay, limit_mv, volts(limit_mv), color=colour, fontsize=8.5, ha="right", va="bottom")
    axes.text(1.05 * delay, 0.89 * reach_mv, "gate off", color=style.GREY, fontsize=8.5, va="center")
    label = duration(delay_us)
    amps = style.line(near, np.abs(near.current_a))[1][(times >= 0) & (times <= delay)]
    if len(amps) and np.isfinite(amps).all():
        label = f"{format_quantity(float(f'{amps.max():.3g}'), 'A')}, cut in {label}"
    axes.text(delay / 2, 0.89 * reach_mv, label, fontsize=8.5, ha="center", va="center")
