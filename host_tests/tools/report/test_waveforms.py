import io
import math
from xml.etree import ElementTree

from vcd.reader import TokenKind, tokenize

from cellguard import parts
from cellguard import protector as ic
from cellguard.events import Event
from cellguard_tools.report import figure, plot, vcd
from cellguard_tools.report import trace as traces
from cellguard_tools.report.trace import Trace
from cellguard_tools.sim.engine import Simulation
from cellguard_tools.sim.scenario_file import load_scenario

DW01H = parts.find("DW01H")


def trace_of(*rows, held=False):
    trace = Trace(held)
    for row in rows:
        trace.add(*row)
    return trace


def changes(text):
    names, signals, time_us = {}, {}, 0
    for token in tokenize(io.BytesIO(text.encode())):
        if token.kind is TokenKind.VAR:
            names[token.data.id_code] = token.data.reference
        elif token.kind is TokenKind.CHANGE_TIME:
            time_us = token.data
        elif token.kind in (TokenKind.CHANGE_SCALAR, TokenKind.CHANGE_REAL):
            signals.setdefault(names[token.data.id_code], []).append((time_us, float(token.data.value)))
    return signals


def test_vcd_shows_even_a_trip_that_takes_no_time():
    events = [Event(500, ic.OVERDISCHARGE, 2300, 0, 0), Event(500, 0, 3050, 0, 0)]
    signals = changes(vcd.text(events, trace_of((0, 3, 0, 0, math.nan), (1000, 3.021, 0, 0, math.nan))))
    assert signals["discharge"] == [(0, 1), (500, 0), (501, 1)]
    assert signals["overdischarge"] == [(0, 0), (500, 1), (501, 0)]
    assert signals["charge"] == [(0, 1)]
    assert [time_us for time_us, _ in signals["cell_v"]] == [0, 250, 500, 750, 1000]


def test_a_long_trace_keeps_its_peaks(monkeypatch):
    monkeypatch.setattr(traces, "_FULL_ROWS", 100)
    trace = trace_of(*((n, 2.0 if n == 5000 else 3.7, 0, 0, 0) for n in range(10_000)))
    assert len(trace) < 1200 and trace.time_us[trace.cell_v.index(2.0)] == 5000


def test_each_fast_trip_has_a_zoom():
    tour = Simulation(load_scenario("tour")).run()
    picture = figure.draw(
        figure.Run(tour.sheet.part, tour.events, tour.trace(), "", tour.spans(), ic.STOPPED)
    )
    zooms = [(axes.get_title("left").split("\n")[0], axes.texts[-1].get_text()) for axes in picture.axes[4:]]
    assert [(title, label.split("cut in ")[1]) for title, label in zooms] == [
        ("discharge overcurrent", "10 ms"),
        ("short circuit", "300 µs"),
        ("charge overcurrent", "10 ms"),
    ]


def test_a_log_with_no_current_and_an_awkward_title_is_drawn(tmp_path):
    trace = trace_of(
        *((n * 1000, 3.7, 0.2 * (n > 9000), 0.2 * (n > 9000), math.nan) for n in range(20_000)), held=True
    )
    events = [Event(9_014_000, ic.DISCHARGE_OVERCURRENT, 3700, 200, 200)]
    plot.save(tmp_path / "a.svg", DW01H, events, trace, r"$\oops$ --><script>电池</script>")
    tags = {element.tag.rpartition("}")[2] for element in ElementTree.parse(tmp_path / "a.svg").iter()}
    assert "path" in tags and "script" not in tags


def test_a_single_row_with_no_events_is_drawn():
    picture = figure.draw(figure.Run(DW01H, [], trace_of((0, 3.7, 0, 0, math.nan)), "", (), 0))
    assert [axes.get_ylabel()[:4] for axes in picture.axes] == ["", "cell", "vm ("]


def test_every_fault_of_an_ic_has_a_wire():
    simulation = Simulation(load_scenario("short-circuit"), "AP9101C-AA").run()
    text = vcd.text(simulation.events, simulation.trace())
    assert " charger_overvoltage $end" in text and " sensor_fault $end" not in text
