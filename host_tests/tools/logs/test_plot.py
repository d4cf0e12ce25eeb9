import colorsys

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from cellguard import parts
from cellguard_tools.logs.log import Log
from cellguard_tools.logs.summary import trace
from cellguard_tools.report import figure, style


@pytest.mark.parametrize("highest_mv", [180, 3900])
def test_readings_near_the_threshold_can_be_told_apart(highest_mv):
    vm_mv = np.array([0, 140, 150, 180, highest_mv], float)
    rows = trace(Log(np.arange(5) * 1000, np.full(5, 3900.0), vm_mv, vm_mv))
    drawn = figure.draw(figure.Run(parts.find("DW01H"), [], rows, "", (), 0))
    (_, low), (_, high) = drawn.axes[-1].transData.transform([(0, 140), (0, 150)])
    assert (high - low) / drawn.dpi * 72 > 4 * 1.3  # four widths of the line


def test_green_means_only_that_a_gate_is_on():
    hues = [360 * colorsys.rgb_to_hsv(*to_rgb(it))[0] for it in style.FAULT_COLOURS.values()]
    assert [hue for hue in hues if 70 < hue < 180] == []


@pytest.mark.parametrize(("scenario", "stops"), [("cell-swap", True), ("short-circuit", False)])
def test_gates_are_drawn_off_while_the_cell_is_out(tmp_path, command, scenario, stops):
    command("simulate", scenario, "--plot", tmp_path / "run.svg")
    assert ("stopped" in (tmp_path / "run.svg").read_text("utf-8")) == stops


def test_a_long_log_keeps_its_peaks_and_its_close_ups():
    vm_mv = np.zeros(400_000)
    vm_mv[123_457] = 900
    rows = trace(Log(np.arange(len(vm_mv)), np.full(len(vm_mv), 3900.0), vm_mv, vm_mv), [(5000, 5100)])
    assert len(rows) < len(vm_mv) / 5
    assert [row[2] for row in rows.rows() if row[0] in (123_457, 123_458)] == [0.9, 0]
    assert set(range(5000, 5101)) <= set(rows.time_us)
