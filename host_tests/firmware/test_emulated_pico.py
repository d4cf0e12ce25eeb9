"""The built firmware on the stock MicroPython image, on the emulated RP2040, seen at its pins.

Each board boots once. Every test then runs in a forked copy of it.
"""

import functools
import json
import random

import pytest

from cellguard import parts
from cellguard_tools.bench import trials
from cellguard_tools.boards import load_board
from cellguard_tools.deploy.build import board_files
from cellguard_tools.emulator.pico import EmulatedPico
from cellguard_tools.emulator.snapshot import in_a_copy

pytestmark = pytest.mark.emulator

ON, OFF = (True, True), (False, False)
BOUND_US = 50_000
ADC, DMA, PIO0, CLEAR = 0x4004C000, 0x50000000, 0x50200000, 0x3000
# A DV6240 whose short threshold is far below a diode's drop, hurried where that saves waiting.
PART = parts.find("DV6240-ACVD").replace(name="quick", overcharge_us=10_000, overdischarge_us=10_000)


def on_a_copy(test):
    @functools.wraps(test)
    def run(*arguments, **fixtures):
        in_a_copy(lambda: test(*arguments, **fixtures))

    return run


def power_up(ready, **files):
    board = load_board("pico")
    pico = EmulatedPico(board, board_files(board, PART) | files)
    assert pico.wait_for(lambda: ready in pico.serial_output, 1e6), pico.serial_output
    pico.run_us(5_000)
    return pico


def short_us(pico):
    pico.set_volts(vm=1.6)
    took_us = pico.wait_for_gates(True, False, 3_000)
    pico.set_volts(vm=0)
    return took_us


def frame_channel(pico):
    """The address of the DMA channel that empties the ADC."""
    channels = range(DMA, DMA + 12 * 0x40, 0x40)
    return next(channel for channel in channels if pico.chip.read(channel + 0x10) >> 15 & 63 == 36)


@pytest.mark.xdist_group("console")
class TestWithTheConsole:
    @pytest.fixture(scope="class")
    @classmethod
    def pico(cls):
        return power_up(b'"ready"')

    def test_the_gates_come_on_within_a_second_and_never_before(self, pico):
        assert [entry[1:] for entry in pico.history if entry.charge == entry.discharge] == [OFF, ON]
        assert (pico.gates, pico.history[-1].time_us < 1e6) == (ON, True)

    @on_a_copy
    def test_a_short_is_cut_on_time_at_any_phase_and_a_shorter_one_is_not(self, pico):
        phases = random.Random(1)
        for _ in range(5):
            pico.set_volts(vm=1.6)
            pico.run_us(235)
            pico.set_volts(vm=0)
            pico.run_us(phases.uniform(1_000, 2_000))
            assert pico.gates == ON
            assert short_us(pico) == pytest.approx(250, abs=10)
            assert pico.wait_for_gates(*ON, 10_000)

    @pytest.mark.parametrize(("sense_mv", "trips"), [(145, False), (155, True), (400, True), (3000, True)])
    @on_a_copy
    def test_the_guard_compares_with_the_parts_threshold(self, pico, sense_mv, trips):
        pico.set_volts(vm=sense_mv / 1000)
        assert (pico.wait_for_gates(True, False, 300) is not None) == trips

    @on_a_copy
    def test_the_dma_count_is_short_and_reloads_for_ever(self, pico):
        transfers = pico.chip.read(frame_channel(pico) + 0x804)  # the reload value
        pico.run_us(20_000)
        assert transfers * 2 * 1000 < 20_000  # so it has run out over a thousand times
        assert short_us(pico) == pytest.approx(250, abs=10)

    @pytest.mark.parametrize("sense", [True, False], ids=["sense", "no sense"])
    def test_the_guard_ignores_the_body_diode_in_overcharge_and_vm_settling_after_it(self, sense):
        pico = trials.power_up(PART, board=trials.pico_board(sense=sense))
        pico.set_volts(cell=4.6)
        assert pico.wait_for_gates(False, True, 15_000)
        changes = len(pico.history)
        pico.set_volts(vm=0.7, sense=0.01)  # a light load
        pico.run_us(10_000)
        pico.set_volts(cell=4.3)
        assert pico.wait_for_gates(*ON, 10_000)
        pico.run_us(900)
        pico.set_volts(vm=0)
        pico.run_us(3_000)
        assert len(pico.history) == changes + 1
        assert short_us(pico) == pytest.approx(250, abs=10)

    @on_a_copy
    def test_it_sleeps_with_the_pull_up_on_and_wakes_on_a_charger(self, pico):
        pico.set_volts(cell=2.5)
        assert pico.wait_for_gates(True, False, 15_000)
        pico.set_volts(cell=3.2, vm=3.2, sense=0)
        assert pico.ask("status")["asleep"]
        pulls = load_board("pico").pulls
        assert (pico.is_high(pulls["up"]), pico.is_high(pulls["down"])) == (True, False)
        pico.run_us(30_000)
        assert pico.cpu_share(40_000) < 0.15
        pico.set_volts(vm=-0.7, sense=0)
        assert pico.wait_for_gates(*ON, 12_000)
        assert short_us(pico) == pytest.approx(250, abs=10)

    @pytest.mark.parametrize(
        "mishap", ["the ADC stops", "the DMA stops", "the FIFO overflows", "the guard stops"]
    )
    @on_a_copy
    def test_a_break_in_the_stream_of_samples_is_a_sensor_fault(self, pico, mishap):
        chip, channel = pico.chip, frame_channel(pico)
        if mishap == "the ADC stops":
            chip.write(ADC + CLEAR, 1 << 3)
        elif mishap == "the guard stops":
            chip.write(PIO0 + CLEAR, 1)
        else:
            control = chip.read(channel + 0x10)
            chip.write(channel + 0x10, control & ~1)
            if mishap == "the FIFO overflows":
                pico.run_us(30)
                chip.write(channel + 0x10, control)
        assert pico.wait_for_gates(*OFF, 3_000) is not None
        status = pico.ask("status")
        assert (status["faults"], "ADC" in status["cause"]) == (["sensor_fault"], True)
        if mishap == "the FIFO overflows":
            assert pico.wait_for_gates(*ON, 300_000)
            assert pico.ask("status")["cell_mv"] == pytest.approx(3700, abs=2)
            assert short_us(pico) == pytest.approx(250, abs=10)

    def test_ctrl_c_at_any_phase_of_the_tick_cuts_both_gates(self, pico):
        def off_after_us(wait_us):
            pico.run_us(wait_us)
            pico.write(b"\x03")
            return pico.wait_for_gates(*OFF, BOUND_US)

        assert (
            max(in_a_copy(functools.partial(off_after_us, wait_us)) for wait_us in range(1, 1000, 37)) < 5_000
        )

    @on_a_copy
    def test_after_ctrl_c_the_prompt_is_free_of_the_watchdog(self, pico):
        pico.write(b"\x03")
        assert pico.wait_for(lambda: b">>>" in pico.serial_output, 200_000)
        assert b"both gates are off: Ctrl-C" in pico.serial_output
        pico.run_us(3e6)
        assert (pico.gates, pico.resets) == (OFF, 0)

    @on_a_copy
    def test_a_flood_and_a_host_that_stops_reading_do_not_delay_a_trip(self, pico):
        pico.chip.host_reads = False
        pico.write(b"status\n" * 8 + b"x" * 3000)
        pico.run_us(120_000)
        assert pico.serial_output.count(b'"status"') < 2
        pico.set_volts(vm=0.1)
        assert pico.wait_for_gates(True, False, 20_000) == pytest.approx(16_000, rel=0.1)

    @on_a_copy
    def test_a_power_cut_after_any_flash_operation_leaves_whole_settings(self, pico):
        flash, seen = pico.chip.mcu.ssi, []
        apply = flash._apply_command

        def apply_and_look():
            writes = flash._tx_buffer[:1] in (b"\x02", b"\x20", b"\xd8")
            apply()
            if writes:
                files = pico.files()
                json.loads(files["cellguard-events.json"])
                seen.append((pico.gates, json.loads(files["cellguard.json"])["first_connection_lock"]))

        flash._apply_command = apply_and_look
        assert pico.ask("lock on")["first_connection_lock"]
        assert (set(seen), seen) == ({(OFF, False), (OFF, True)}, sorted(seen))


@pytest.mark.xdist_group("program")
class TestBesideAProgram:
    @pytest.fixture(scope="class")
    @classmethod
    def pico(cls):
        return power_up(
            b">>>", **{"main.py": b"import cellguard, gc, machine, time\nguard = cellguard.start()"}
        )

    @pytest.mark.parametrize(
        "code",
        [
            "while True: pass",
            "while True: gc.collect()",
            "machine.disable_irq()\nwhile True: pass",
            "while True:\n with open('data', 'wb') as file: file.write(bytes(5000))",
        ],
    )
    @on_a_copy
    def test_a_short_is_cut_on_time_whatever_the_cpu_is_doing(self, pico, code):
        pico.begin(code)
        pico.run_us(8_000)
        assert short_us(pico) == pytest.approx(250, abs=10)

    @pytest.mark.parametrize(
        ("error", "said"), [("ValueError('bad')", "ValueError('bad',)"), ("KeyboardInterrupt()", "Ctrl-C")]
    )
    @on_a_copy
    def test_an_exception_in_the_tick_cuts_both_gates(self, pico, error, said):
        pico.execute(
            f"error, runtime, broken = {error}, guard.runtime, False\n"
            "sound = runtime.driver.read\n"
            "def read():\n if broken: raise error\n return sound()\n"
            "runtime.pause(); runtime.driver.read = read; runtime.resume()"
        )
        assert pico.wait_for_gates(*ON, 20_000) is not None
        pico.execute("broken = True")
        assert pico.wait_for_gates(*OFF, 2_000) is not None
        pico.run_us(5_000)
        assert said in pico.execute("try: guard.poll()\nfinally: print(guard.status()['cause'])")

    @on_a_copy
    def test_a_soft_reset_cuts_both_gates_and_stops_the_watchdog(self, pico):
        pico.write(b"\x01\x04")  # as mpremote and Thonny do it
        assert pico.wait_for_gates(*OFF, BOUND_US)
        pico.run_us(2e6)
        assert (pico.gates, pico.resets) == (OFF, 0)

    @on_a_copy
    def test_interrupts_masked_for_good_cut_both_gates_and_then_reset_the_board(self, pico):
        pico.begin("machine.disable_irq()\nwhile True: pass")
        assert pico.wait_for_gates(*OFF, BOUND_US)
        watchdog = pico.chip.mcu.watchdog.timer
        assert 900_000 < watchdog.counter / 2 < 1_000_000  # µs left; spare the emulator the wait
        watchdog.set(2_000)
        changes = len(pico.history)
        assert pico.wait_for(lambda: pico.resets, 5_000)
        assert pico.wait_for_gates(*ON, 1e6)
        assert len(pico.history) == changes + 2  # one gate, then the other
        pico.wait_for(lambda: b">>>" in pico.serial_output, 100_000)
        assert pico.execute("print(guard.status()['reset_cause'])") == "watchdog"

    @on_a_copy
    def test_protection_goes_on_with_no_memory_left(self, pico):
        pico.begin(
            "def hog(size=200_000, held=None):\n"
            " gc.disable()\n"
            " while size:\n"
            "  try: held = (held, bytes(size) if size > 1 else 0)\n"
            "  except MemoryError: size //= 4\n"
            " print('free', gc.mem_free())\n"
            " time.sleep(1)\n"
            "hog()"
        )
        assert pico.wait_for(lambda: b"free 0" in pico.serial_output, 400_000), pico.serial_output
        pico.set_volts(vm=0.1)
        assert pico.wait_for_gates(True, False, 20_000) == pytest.approx(16_000, rel=0.1)
        pico.set_volts(vm=0)
        assert pico.wait_for_gates(*ON, 10_000)

    @on_a_copy
    def test_the_slowest_erase_cuts_the_gates_but_does_not_reset_the_board(self, pico):
        chip = pico.chip
        chip.erase_us, erases = 400_000, chip.erases
        pico.begin("with open('data', 'wb') as file: file.write(bytes(3000))")
        assert pico.wait_for(lambda: chip.erases > erases, 100_000)
        chip.erase_us = 0
        assert pico.wait_for_gates(*OFF, BOUND_US)
        assert pico.wait_for_gates(*ON, 400_000) > 350_000
        assert pico.wait_for(lambda: b"\x04>" in pico.serial_output, 100_000)
        assert (pico.resets, pico.files()["data"]) == (0, bytes(3000))
        assert "held up" in pico.execute("print([event.cause for event in guard.events()])")

    @on_a_copy
    def test_a_star_import_gives_all_of_machine_with_the_safe_sleep(self, pico):
        missing = "[name for name in dir(umachine) if name[0] != '_' and name not in globals()]"
        printed = pico.execute(f"from machine import *\nimport umachine\nprint({missing})")
        assert printed == "[]"
        pico.begin("lightsleep(50)")
        assert pico.wait_for_gates(*OFF, 5_000) is not None
        assert pico.wait_for_gates(*ON, 100_000) is not None

    @on_a_copy
    def test_a_pause_that_ends_as_the_dead_man_timer_runs_out_is_no_stall(self, pico):
        pico.set_volts(cell=4.5)
        assert pico.wait_for_gates(False, True, 20_000)
        causes = pico.execute(
            "import time\n"
            "runtime = guard.runtime\n"
            "for pause_us in range(38_600, 40_000, 50):\n"
            " runtime.pause(); runtime.driver.read(); time.sleep_us(pause_us); runtime.resume()\n"
            " time.sleep_ms(3)\n"
            "print([event.cause for event in guard.events()])"
        )
        assert ("power_on" in causes, "held up" in causes, pico.gates) == (True, False, (False, True))

    @on_a_copy
    def test_a_load_that_pulls_vm_up_during_a_sleep_runs_again(self, pico):
        pico.begin("guard.sleep(50)")
        assert pico.wait_for_gates(*OFF, 5_000) is not None
        pico.set_volts(vm=3.7)
        assert pico.wait_for_gates(*ON, 100_000) is not None
