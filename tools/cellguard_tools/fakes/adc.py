"""From the volts at a node of the pack to an ADC's code, with or without the flaws of real parts."""

import dataclasses
import functools
import random
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from cellguard_tools.boards import Board

CODES = 4096
_VREF_V = 3.3
_REFERENCE_ERROR = 0.03
_RESISTOR_ERROR = 0.01
_CAPACITOR_ERROR = 0.05  # as the parts list asks
_LATCH_OFFSET_V = 0.005  # an LM393's, at most
_ESP32_GAIN_ERROR = 0.06
_WIDE_CODES = (512, 1536, 2560, 3584)  # of the RP2040; mended in the RP2350
_WIDE_CODE_WIDTH = 9
_RP2_NOISE_V = 0.002
_ESP32_NOISE_V = 0.004
_ESP32_DEAD_ZONE_V = 0.142  # all that is lower reads as this
_ESP32_TOP_V = 3.1
_RIPPLE_V, _RIPPLE_US = 0.02, 170  # peak to peak and period, in the regulator's power-saving mode: estimates
_NOISE_REACH = 5  # in standard deviations
_FINE = 32  # steps to a code, in the table for noisy samples


@functools.cache
def _rp2040_edges() -> list[float]:
    narrow = (CODES - len(_WIDE_CODES) * _WIDE_CODE_WIDTH) / (CODES - len(_WIDE_CODES))
    return list(accumulate(_WIDE_CODE_WIDTH if code in _WIDE_CODES else narrow for code in range(CODES)))


@functools.cache
def _unit_noise() -> NDArray[np.float32]:
    """Two seconds of it. To cut a piece from a random place is far quicker than to draw one."""
    return np.random.default_rng(0).standard_normal(1 << 20, np.float32)


@functools.cache
def _code_table(wide_codes: bool) -> NDArray[np.uint16]:
    steps = (np.arange(CODES * _FINE) + 0.5) / _FINE + 0.5
    codes = np.searchsorted(_rp2040_edges(), steps, "right") if wide_codes else steps
    return np.minimum(codes, CODES - 1).astype(np.uint16)


class Adc:
    """An ideal 12-bit converter behind the board's nominal front end.

    `scales` holds each node's true gain and offset, `reference_v` the true reference and `noise_v` the
    RMS noise of one sample. `stuck` holds a node's pin at so many volts, as a broken wire does.
    `ripple_v` is that of a Pico's 3V3 rail, peak to peak, until the regulator is told to be quiet.
    """

    def __init__(self, board: Board, seed: int = 0) -> None:
        self.scales = {node: (channel.gain, channel.offset_v) for node, channel in board.adc.items()}
        self.reference_v = board.reference_v
        self.noise_v = self.ripple_v = 0.0
        self.raw_gain = 1.0  # of an ESP32, which its factory calibration knows
        self.latch_timer_share, self.latch_offset_v = 1.0, 0.0  # this unit's latch, where it has one
        self.stuck: dict[str, float] = {}
        self._random = random.Random(seed)
        esp32 = board.chip.startswith("esp32")
        self._range = (_ESP32_DEAD_ZONE_V / _VREF_V, _ESP32_TOP_V / _VREF_V) if esp32 else (0, 1)
        self._edges: list[float] | None = None

    @classmethod
    def realistic(cls, board: Board, seed: int) -> "Adc":
        """One board of a batch: its errors are drawn evenly from within their tolerances."""
        adc = cls(board, seed)

        def off_by(tolerance: float) -> float:
            return 1 + adc._random.uniform(-tolerance, tolerance)

        esp32 = board.chip.startswith("esp32")
        adc.noise_v = _ESP32_NOISE_V if esp32 else _RP2_NOISE_V
        drop_v, error = _VREF_V - adc.reference_v, off_by(_REFERENCE_ERROR)
        adc.reference_v = _VREF_V * error - drop_v
        rail = off_by(_REFERENCE_ERROR) if esp32 else error  # a Pico's reference hangs from its rail
        adc.ripple_v = _RIPPLE_V if board.regulator_pin else 0.0
        nominal_ohms = dataclasses.asdict(board.resistors)
        fitted = type(board.resistors)(
            **{name: ohm * off_by(_RESISTOR_ERROR) for name, ohm in nominal_ohms.items()}
        )
        for node, (gain, offset_v) in adc.scales.items():
            if board.circuit in ("reference", "lite"):
                gain, offset_v = fitted.scale(node)
            else:
                gain, offset_v = gain * off_by(_RESISTOR_ERROR), offset_v * off_by(_RESISTOR_ERROR)
            adc.scales[node] = gain, offset_v * rail
        if board.chip == "rp2040":
            adc._edges = _rp2040_edges()
        if esp32:
            adc.raw_gain = off_by(_ESP32_GAIN_ERROR)
            adc.latch_timer_share = off_by(_RESISTOR_ERROR) * off_by(_CAPACITOR_ERROR)
            adc.latch_offset_v = adc._random.uniform(-_LATCH_OFFSET_V, _LATCH_OFFSET_V)
        return adc

    def pin_v(self, node: str, node_v: float) -> float:
        gain, offset_v = self.scales[node]
        return self.stuck.get(node, gain * node_v + offset_v)

    def apparent_v(self, node: str, node_v: float) -> float:
        """One noisy look at a node's pin, by a converter that takes its reference to be true."""
        noise_v = self._random.gauss(0, self.noise_v) if self.noise_v else 0
        return (self.pin_v(node, node_v) + noise_v) * _VREF_V / self.reference_v

    def code(self, node: str, node_v: float) -> int:
        """One sample of a node."""
        return self.sample(self.pin_v(node, node_v))

    def mean_code(self, node: str, node_v: float, samples: int) -> float:
        if not self.noise_v:
            return self.code(node, node_v)
        return sum(self.code(node, node_v) for _ in range(samples)) / samples

    def sample(self, pin_v: float) -> int:
        return self._quantise(pin_v + self._random.gauss(0, self.noise_v) if self.noise_v else pin_v)

    def samples(
        self, pins_v: Sequence[float], count: int, ripple_v: NDArray[np.float64] | None = None
    ) -> "array[int]":
        """So many samples of an RP2, which takes these pins in turn."""
        rounds = -(-count // len(pins_v))
        if not self.noise_v and ripple_v is None:
            return (array("H", map(self._quantise, pins_v)) * rounds)[:count]
        steps_per_v, noise = CODES * _FINE / self.reference_v, _unit_noise()
        start = int(self._random.random() * (len(noise) - count))
        steps = noise[start : start + count] if count < len(noise) else np.resize(noise, count)
        steps = steps * (self.noise_v * steps_per_v)
        steps += np.frombuffer(array("f", [pin_v * steps_per_v for pin_v in pins_v]) * rounds, "f", count)
        if ripple_v is not None:
            steps += ripple_v.ravel()[:count] * steps_per_v
        return array("H", _code_table(bool(self._edges)).take(steps.astype(np.intp), mode="clip").tobytes())

    def ripple(
        self, nodes: Sequence[str | None], start_us: float, step_us: float, count: int
    ) -> NDArray[np.float64]:
        """For `samples`: the share of the rail's sawtooth that each node's bias resistor passes on."""
        rounds = -(-count // len(nodes))
        phases = (start_us + step_us * len(nodes) * np.arange(rounds)) / _RIPPLE_US % 1
        shares = [self.scales[node][1] / _VREF_V if node and node not in self.stuck else 0 for node in nodes]
        return np.outer((0.5 - phases) * self.ripple_v, shares)

    def possible_codes(self, pin_v: float) -> range:
        reach_v = _NOISE_REACH * self.noise_v + self.ripple_v / 2
        return range(self._quantise(pin_v - reach_v), self._quantise(pin_v + reach_v) + 1)

    def _quantise(self, pin_v: float) -> int:
        share = pin_v / self.reference_v
        low, high = self._range
        steps = (low if share < low else high if share > high else share) * CODES + 0.5
        code = bisect_right(self._edges, steps) if self._edges else int(steps)
        return code if code < CODES else CODES - 1
