"""The ESP32, ESP32-S3 and ESP32-C3 under MicroPython, with their watchdogs' and serial ports' registers."""

from cellguard_tools.fakes.esp32.chip import Esp32Chip

__all__ = ["Esp32Chip"]
