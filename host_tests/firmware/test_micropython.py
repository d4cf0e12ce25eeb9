"""The protector under the real MicroPython interpreter, with the heap locked."""

import inspect
import json
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellguard.events import FAULT_NAMES
from cellguard.parts import find
from cellguard.protector import ASLEEP, SENSOR_FAULT, STOPPED, Protector
from cellguard_tools.errors import UserError
from cellguard_tools.resources import PACKAGE_DIR
from cellguard_tools.verify.micropython import find_micropython
from sheets import SHEETS, histories, seeded


def play(name, options, history, lock, unlock):
    """Runs under both interpreters. It gives all that can be seen of the protector after each step."""
    protector = Protector(find(name), *options)
    seen = []
    for now_us, cell_mv, vm_mv, sense_mv in history:
        now_us = (now_us - 1_500_000) & 0x3FFFFFFF
        lock()
        changed = protector.step(now_us, cell_mv, vm_mv, sense_mv)
        if sense_mv == 600 and cell_mv == 3500:
            protector.short_detected()
        pending = protector.pending()
        left_us = protector.remaining_us(now_us)
        unlock()
        gates = [protector.charge, protector.discharge]
        seen.append([protector.state, changed, gates, protector.pull, pending, left_us])
    return seen


@pytest.fixture
def under_micropython(tmp_path):
    try:
        interpreter = find_micropython()
    except UserError as error:
        pytest.skip(str(error))

    def run(cases):
        script = f"""
import json, micropython, sys
sys.path.append({str(PACKAGE_DIR.parent)!r})
from cellguard.parts import find
from cellguard.protector import Protector
{inspect.getsource(play)}
for line in open("cases.json"):
    print(json.dumps(play(*json.loads(line), micropython.heap_lock, micropython.heap_unlock)))
"""
        (tmp_path / "cases.json").write_text("".join(json.dumps(case) + "\n" for case in cases))
        return subprocess.run([interpreter, "-c", script], cwd=tmp_path, capture_output=True, text=True)

    return run


def test_micropython_gives_the_same_events_as_cpython_and_allocates_nothing(under_micropython):
    cases = []
    for sheet in SHEETS:

        @seeded(25)
        @given(st.tuples(st.just(sheet.name), st.tuples(*[st.booleans()] * 4), histories(sheet)))
        def collect(case):
            cases.append(case)

        collect()
    expected = [play(*case, lambda: None, lambda: None) for case in cases]
    states = {step[0] for steps in expected for step in steps}
    for bit in {ASLEEP, *dict(FAULT_NAMES)} - {SENSOR_FAULT, STOPPED}:
        assert any(state & bit for state in states)

    result = under_micropython(cases)
    assert result.returncode == 0, result.stdout[-500:] + result.stderr
    assert [json.loads(line) for line in result.stdout.splitlines()] == expected


def test_the_heap_lock_would_catch_an_allocation(under_micropython):
    result = under_micropython([("DW01H", (), [(0, 1000.5, 0.5, 0)])])  # cell − vm makes a new float
    assert "MemoryError" in result.stdout + result.stderr
