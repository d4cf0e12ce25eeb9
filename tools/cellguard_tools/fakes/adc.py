"""From the volts at a node of the pack to an ADC's code, with or without the flaws of real parts."""

import dataclasses
import random
from bisect import bisect_right
from itertools import accumulate

from cellguard_tools.boards import Board

CODES = 4096
_VREF_V = 3.3
_REFERENCE_ERROR = 0.03
_RESISTOR_ERROR = 0.01
_WIDE_CODES = (512, 1536, 2560, 3584)  # of the RP2040; mended in the RP2350
_WIDE_CODE_WIDTH = 9
_RP2_NOISE_V = 0.002
_ESP32_NOISE_V = 0.004
_ESP32_DEAD_ZONE_V = 0.142  # all that is lower reads as this
_ESP32_TOP_V = 3.1


class Adc:
    """An ideal 12-bit converter behind the board's nominal front end.

    `scales` holds each node's true gain and offset, `reference_v` the true reference and `noise_v` the
    RMS noise of one sample. `stuck` holds a node's pin at so many volts, as a broken wire does.
    """

    def __init__(self, board: Board, seed: int = 0) -> None:
        self.scales = {node: (channel.gain, channel.offset_v) for node, channel in board.adc.items()}
        self.reference_v = _VREF_V
        self.noise_v = 0.0
        self.stuck: dict[str, float] = {}
        self._random = random.Random(seed)
        self._range_v = (_ESP32_DEAD_ZONE_V, _ESP32_TOP_V) if board.chip.startswith("esp32") else (0, _VREF_V)
        self._edges: list[float] | None = None

    @classmethod
    def realistic(cls, board: Board, seed: int) -> "Adc":
        """One board of a batch: its errors are drawn evenly from within their tolerances."""
        adc = cls(board, seed)

        def off_by(tolerance: float) -> float:
            return 1 + adc._random.uniform(-tolerance, tolerance)

        esp32 = board.chip.startswith("esp32")
        adc.noise_v = _ESP32_NOISE_V if esp32 else _RP2_NOISE_V
        adc.reference_v = _VREF_V * off_by(_REFERENCE_ERROR)
        rail = off_by(_REFERENCE_ERROR) if esp32 else adc.reference_v / _VREF_V  # a Pico's is its reference
        nominal_ohms = dataclasses.asdict(board.resistors)
        fitted = type(board.resistors)(
            **{name: ohm * off_by(_RESISTOR_ERROR) for name, ohm in nominal_ohms.items()}
        )
        for node, (gain, offset_v) in adc.scales.items():
            if board.circuit == "reference":
                gain, offset_v = fitted.scale(node)
            else:
                gain, offset_v = gain * off_by(_RESISTOR_ERROR), offset_v * off_by(_RESISTOR_ERROR)
            adc.scales[node] = gain, offset_v * rail
        if board.chip == "rp2040":
            narrow = (CODES - len(_WIDE_CODES) * _WIDE_CODE_WIDTH) / (CODES - len(_WIDE_CODES))
            adc._edges = list(
                accumulate(_WIDE_CODE_WIDTH if code in _WIDE_CODES else narrow for code in range(CODES))
            )
        return adc

    def code(self, node: str, node_v: float) -> int:
        """One sample."""
        gain, offset_v = self.scales[node]
        pin_v = self.stuck.get(node, gain * node_v + offset_v)
        if self.noise_v:
            pin_v += self._random.gauss(0, self.noise_v)
        low_v, high_v = self._range_v
        steps = min(max(pin_v / self.reference_v, low_v / _VREF_V), high_v / _VREF_V) * CODES + 0.5
        return min(bisect_right(self._edges, steps) if self._edges else int(steps), CODES - 1)

    def mean_code(self, node: str, node_v: float, samples: int) -> float:
        if not self.noise_v:
            return self.code(node, node_v)
        return sum(self.code(node, node_v) for _ in range(samples)) / samples
