"""A run as a PNG or SVG file. matplotlib is an optional extra, so the drawing is imported late."""

import io
from collections.abc import Sequence
from pathlib import Path

from cellguard.events import Event
from cellguard.parts import Part
from cellguard_tools.errors import UserError, require
from cellguard_tools.report.trace import Span, Trace
from cellguard_tools.userfiles import write_atomically


def check(path: str | Path) -> str:
    """The file's format. Call it before a long run, to learn early that the plot cannot be made."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg"):
        raise UserError(f"{path}: expected a plot file that ends in .png or .svg")
    require("matplotlib", "plot")
    return suffix[1:]


def close_ups_us(part: Part, events: Sequence[Event]) -> list[tuple[float, float]]:
    """The spans of time that the plot shows in full detail."""
    from cellguard_tools.report import zoom

    return [zoom.span_us(part, trip) for trip in zoom.fast_trips(events, 0)]


def save(
    path: str | Path,
    part: Part,
    events: Sequence[Event],
    trace: Trace,
    title: str = "",
    spans: Sequence[Span] = (),
    start_state: int = 0,
) -> None:
    """Draw the cell, the current, vm and the gates, with a zoom on each fast trip."""
    file_format = check(path)
    from cellguard_tools.report import figure

    picture = io.BytesIO()
    figure.write(picture, file_format, figure.Run(part, events, trace, title, spans, start_state))
    write_atomically(path, picture.getvalue())
