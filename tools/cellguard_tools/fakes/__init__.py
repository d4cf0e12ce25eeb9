"""Fake ADC, GPIO, timers and flash in virtual time, on which the unchanged firmware runs under CPython."""

from cellguard_tools.fakes.adc import Adc
from cellguard_tools.fakes.board import FakeBoard, pack_for

__all__ = ["Adc", "FakeBoard", "pack_for"]
