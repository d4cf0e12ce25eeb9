"""Timing, CPU, heap and fail-safe bounds on the emulated Pico, beside a driver with only a timer."""

import dataclasses
import json
import random
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from cellguard import eventlog, parts
from cellguard.parts import Part
from cellguard_tools.bench.figure import Figure
from cellguard_tools.boards import load_board
from cellguard_tools.deploy.build import board_files
from cellguard_tools.deploy.image import find_image
from cellguard_tools.emulator.pico import EmulatedPico
from cellguard_tools.emulator.snapshot import in_a_copy

_TRIALS = 6
_BESIDE = b"import cellguard, gc, machine, time\nguard = cellguard.start()\n"

# What the CPU is doing when the short comes. Each lasts longer than the trials' random wait.
_DISTRACTIONS = {
    "idle": "pass",
    "during gc.collect()": "while True: gc.collect()",
    # It spins, because rp2040py lets a masked interrupt through to a CPU that sleeps.
    "with IRQs masked": (
        "time.sleep_us(300); start = time.ticks_us(); irqs = machine.disable_irq()\n"
        "while time.ticks_us() - start < 20_000: pass\n"
        "machine.enable_irq(irqs)"
    ),
    "during a file write": "while True:\n with open('data', 'wb') as file: file.write(bytes(9000))",
}

# A timer reports once the console has settled; the lines before `run` are not counted.
_HEAP_PROBE = b"""import gc, machine
def report(_): gc.collect(); print('heap', gc.mem_alloc(), 'bytes')
timer = machine.Timer(period=650, mode=0, callback=report)
import cellguard
cellguard.run()
"""


def _power_up(part: Part, driver: str, files: dict[str, bytes]) -> EmulatedPico:
    board = dataclasses.replace(load_board("pico"), driver=driver)
    pico = EmulatedPico(board, board_files(board, part) | files)
    pico.set_volts(cell=3.5)
    if pico.wait_for_gates(True, True, 2e6) is None:
        raise RuntimeError(f"the gates never came on: {pico.serial_output!r}")
    return pico


def _at_prompt(part: Part, driver: str) -> EmulatedPico:
    pico = _power_up(part, driver, {"main.py": _BESIDE})
    pico.wait_for(lambda: b">>>" in pico.serial_output, 1e6)
    return pico


def _trip_us(pico: EmulatedPico, wait_us: float, cell: float, vm: float, limit_us: float) -> float:
    """From a step at the inputs to the first gate that goes off."""
    pico.run_us(wait_us)
    if pico.gates != (True, True):
        raise RuntimeError("a gate was off before the step")
    start_us = pico.time_us
    pico.set_volts(cell=cell, vm=vm)
    pico.wait_for(lambda: pico.gates != (True, True), limit_us)
    return pico.time_us - start_us


def _trials(pico: EmulatedPico, count: int, cell: float, vm: float, limit_us: float) -> list[float]:
    phases = random.Random(round(pico.time_us))
    waits_us = [500 + 1000 * (trial + phases.random()) / count for trial in range(count)]
    return [in_a_copy(partial(_trip_us, pico, wait_us, cell, vm, limit_us)) for wait_us in waits_us]


def _short_errors_us(pico: EmulatedPico, part: Part, distraction: str) -> list[float]:
    erases = pico.chip.erases
    pico.chip.erase_us = 45_000  # a typical one
    pico.begin(_DISTRACTIONS[distraction])
    if "file" in distraction:
        pico.wait_for(lambda: pico.chip.erases > erases, 1e6)
    return [took_us - part.short_circuit_us for took_us in _trials(pico, _TRIALS, 3.5, 1.6, 50_000)]


def _delay_errors(pico: EmulatedPico, part: Part) -> list[float]:
    """As shares of the typical delays, with the datasheets' steps."""
    errors = []
    for delay_us, cell_mv, vm_mv in (
        (part.overcharge_us, part.overcharge_mv + 200, 0),
        (part.overdischarge_us, part.overdischarge_mv - 200, 0),
        (part.discharge_overcurrent_us, 3500, (part.discharge_overcurrent_mv + part.short_circuit_mv) / 2),
        (part.charge_overcurrent_us, 3500, -300),
    ):
        if delay_us:
            count = _TRIALS if delay_us < 20_000 else 1  # the tick's phase matters only to the short ones
            took = _trials(pico, count, cell_mv / 1000, vm_mv / 1000, 2 * delay_us)
            errors += [took_us / delay_us - 1 for took_us in took]
    return errors


def _time_part(name: str, driver: str) -> dict[str, list[float]]:
    part = parts.find(name)
    pico = _at_prompt(part, driver)
    errors = {how: in_a_copy(partial(_short_errors_us, pico, part, how)) for how in _DISTRACTIONS}
    return errors | {"delays": _delay_errors(pico, part)}


def _cost(driver: str) -> dict[str, float]:
    part = parts.find("CM1006-HC")
    full_log = [[1, 100_000 * n, 8 * (n % 2), 3600, 3500, 1200, ""] for n in range(eventlog.LENGTH)]
    log = {"version": 1, "boot": 1, "watchdog_resets": 0, "events": full_log}
    pico = _power_up(part, driver, {"main.py": _HEAP_PROBE, eventlog.PATH[1:]: json.dumps(log).encode()})
    cost = {"boot_ms": pico.time_us / 1000}
    pico.wait_for(lambda: b" bytes" in pico.serial_output, 1e6)
    cost["heap"] = int(pico.serial_output.partition(b"heap ")[2].split()[0])
    for state, cell, vm in (
        ("on", 3.5, 0.0),
        ("timing", 4.5, 0.0),
        ("tripped", 3.5, 3.5),
        ("asleep", 2.0, 2.0),
    ):
        pico.set_volts(cell=cell, vm=vm)
        pico.run_us(160_000 if state == "asleep" else 50_000)
        cost[state] = pico.cpu_share(60_000)
    return cost


def _stock_heap() -> int:
    pico = EmulatedPico(
        load_board("pico"), {"main.py": _HEAP_PROBE.split(b"import cellguard")[0] + b"report(0)"}
    )
    pico.wait_for(lambda: b" bytes" in pico.serial_output, 1e6)
    return int(pico.serial_output.partition(b"heap ")[2].split()[0])


def _allocated_bytes(pico: EmulatedPico) -> int:
    """Calls the tick from the main program, where it could allocate, through a trip and its release."""
    pico.begin(
        "tick = guard.runtime.tick; guard.runtime.driver._timer.deinit()\n"
        "def count():\n"
        " gc.collect(); gc.disable(); before = gc.mem_alloc()\n"
        " for _ in range(30): time.sleep_us(700); tick()\n"
        " print('allocated', gc.mem_alloc() - before, 'bytes')\n"
        "count()"
    )
    pico.set_volts(vm=0.3)
    pico.wait_for_gates(True, False, 40_000)
    pico.set_volts(vm=0)
    if pico.wait_for_gates(True, True, 20_000) is None:
        raise RuntimeError("the tick did not trip and release")
    pico.wait_for(lambda: b" bytes" in pico.serial_output, 1e6)
    return int(pico.serial_output.partition(b"allocated ")[2].split()[0])


def _off_after_ms(pico: EmulatedPico, code: str) -> float:
    pico.begin(code)
    start_us = pico.time_us
    pico.wait_for_gates(False, False, 1.2e6)
    return (pico.time_us - start_us) / 1000


def _failures(driver: str) -> dict[str, float]:
    pico = _at_prompt(parts.find("CM1006-HC"), driver)
    return {
        "allocated": in_a_copy(partial(_allocated_bytes, pico)),
        "IRQs masked for good": in_a_copy(
            partial(_off_after_ms, pico, "machine.disable_irq()\nwhile 1: pass")
        ),
        "a soft reset": in_a_copy(partial(_off_after_ms, pico, "machine.soft_reset()")),
    }


def run() -> list[Figure]:
    find_image()
    with ProcessPoolExecutor() as pool:
        guarded = [pool.submit(_time_part, name, "rp2") for name in parts.names()]
        plain = pool.submit(_time_part, "DW01H", "portable")
        costs = {driver: pool.submit(_cost, driver) for driver in ("rp2", "portable")}
        failures = {driver: pool.submit(_failures, driver) for driver in ("rp2", "portable")}
        stock_heap = pool.submit(_stock_heap).result()

    figures = []

    def compare(what: str, ours: list[float], baseline: list[float], form: str, limit: float | None) -> None:
        def span(values: list[float]) -> str:
            return " to ".join(dict.fromkeys(form.format(value) for value in (min(values), max(values))))

        target = "" if limit is None else f"within {form.replace('+', '').format(limit)}"
        met = None if limit is None else max(map(abs, ours)) <= limit
        figures.extend([Figure(what, span(ours), target, met), Figure("  timer only", span(baseline))])

    def errors(key: str) -> tuple[list[float], list[float]]:
        return [error for part in guarded for error in part.result()[key]], plain.result()[key]

    for how in _DISTRACTIONS:
        compare(f"short circuit against typical, ten parts, {how}", *errors(how), "{:+.0f} µs", 10)
    compare("other delays against typical, ten parts", *errors("delays"), "{:+.1%}", 0.1)
    ours, baseline = (costs[driver].result() | failures[driver].result() for driver in ("rp2", "portable"))
    for cost in (ours, baseline):
        cost["own heap"] = cost["heap"] - stock_heap
    for what, key, form, limit in (
        ("CPU awake, both gates on", "on", "{:.1%}", 0.2),
        ("CPU awake, a delay running", "timing", "{:.1%}", 0.2),
        ("CPU awake, tripped", "tripped", "{:.1%}", 0.2),
        ("CPU awake, asleep (in cycles of the full clock)", "asleep", "{:.1%}", 0.2),
        ("heap taken, with the console and a full event log", "own heap", "{:,.0f} B", 40_000),
        ("heap in use, MicroPython's own included", "heap", "{:,.0f} B", None),
        ("allocated by 30 ticks through a trip and release", "allocated", "{:.0f} B", 0),
        ("gates on after reset", "boot_ms", "{:.0f} ms", 1000),
        ("gates off after IRQs masked for good", "IRQs masked for good", "{:.0f} ms", 50),
        ("gates off after a soft reset", "a soft reset", "{:.0f} ms", 50),
    ):
        compare(what, [ours[key]], [baseline[key]], form, limit)
    return figures
