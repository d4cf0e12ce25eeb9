"""The console on the stock MicroPython image, on the emulated Pico."""

import json

import pytest

from cellguard import parts
from cellguard_tools.boards import load_board
from cellguard_tools.deploy.build import board_files

EmulatedPico = pytest.importorskip("cellguard_tools.emulator.pico").EmulatedPico
pytestmark = pytest.mark.emulator


def test_a_host_that_pauses_for_seconds_still_gets_whole_lines():
    board = load_board("pico")
    pico = EmulatedPico(board, board_files(board, parts.find("DW01H")))
    assert pico.wait_for(lambda: b'"ready"' in pico.serial_output, 2e6)
    pico.ask("status")
    pico.chip.host_reads = False
    pico.write(b"part\nhelp\n")
    pico.run_us(1_500_000)
    assert b'"commands"' not in pico.serial_output
    pico.chip.host_reads = True
    pico.run_us(200_000)
    first, second = map(json.loads, pico.serial_output.splitlines())
    assert (first["parts"], "restart" in second["commands"]) == (parts.names(), True)
