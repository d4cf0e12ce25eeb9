"""The RP2040 and RP2350 at the level of their registers, and MicroPython's port on top of those."""

from cellguard_tools.fakes.rp2.chip import Rp2Chip

__all__ = ["Rp2Chip"]
