import textwrap

import pytest

from cellguard_tools.fakes import FakeBoard


@pytest.fixture
def bare():
    """Boards that run one program and none of the firmware. Each has run for `run_us` since it began."""
    boards = []

    def power_up(kind, program, run_us=20_000, via=None, **options):
        text = "import gc, machine, os, sys, time\nfrom machine import ADC, Pin, mem32\n"
        files = {"boot.py": "", "main.py": text + textwrap.dedent(program)}
        boards.append(board := FakeBoard("DW01H", kind, files=files, **options))
        board.port.via = via or board.port.via
        board.run_us(30_000 + run_us)
        return board

    yield power_up
    for board in boards:
        board.close()


@pytest.fixture
def printed(bare):
    """What such a program prints, as words. It must raise nothing."""

    def run(*arguments, **options):
        board = bare(*arguments, **options)
        assert board.errors == []
        return board.serial_output.decode().split()

    return run
