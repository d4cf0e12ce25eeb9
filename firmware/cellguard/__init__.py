"""A microcontroller that behaves as a single-cell battery protection IC."""

__version__ = "0.1.0"
