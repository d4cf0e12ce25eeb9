"""A short cut for a free-running ADC: hundreds of samples in one move, with the result of as many transfers.

It is taken when the registers describe this shape, and anything else goes sample by sample:

    ADC FIFO ─ one channel ─→ ring in RAM
    ADC RESULT ─ channels that it chains through, back to itself ─→ state machines
"""

import math
from dataclasses import dataclass

from cellguard_tools.fakes.memory import Bus
from cellguard_tools.fakes.rp2.adc import FIFO, RESULT, Converter
from cellguard_tools.fakes.rp2.automaton import Feeder
from cellguard_tools.fakes.rp2.dma import UNPACED, Channel, Dma
from cellguard_tools.fakes.rp2.layout import PIO, Layout
from cellguard_tools.fakes.rp2.pio import TXF, Pio

_HALF_WORD, _WORD = 1, 2
_MOST_QUEUED = 9  # one more than the deepest FIFO


@dataclass
class Stream:
    adc: Converter
    dma: Dma
    channel: Channel
    ring: memoryview
    taps: list[tuple[Pio, Feeder]]  # the state machines that get the last sample of each frame
    finishes: int  # the bits that each frame sets in INTR

    @classmethod
    def find(cls, layout: Layout, bus: Bus, adc: Converter, dma: Dma, pios: list[Pio]) -> "Stream | None":
        busy = [each for each in dma.channels if each.busy and each.control.treq_sel == layout.adc_dreq]
        if len(busy) != 1:
            return None
        first = channel = busy[0]
        control = first.control
        shape = (
            control.enable,
            first.read,
            control.inc_read,
            control.size,
            control.inc_write,
            control.ring_sel,
        )
        if shape != (1, layout.adc + FIFO, 0, _HALF_WORD, 1, 1) or not control.ring_size or not first.count:
            return None
        fifos = {PIO[index] + TXF + 4 * n: (pio, n) for index, pio in enumerate(pios) for n in range(4)}
        taps: list[tuple[Pio, Feeder]] = []
        finishes = (not control.irq_quiet) << first.number
        while (number := channel.control.chain_to) != first.number:
            if number == channel.number or number >= len(dma.channels) or len(taps) == len(dma.channels):
                return None
            channel = dma.channels[number]
            tap = channel.control
            shape = tap.enable, channel.read, tap.inc_read, tap.size, tap.inc_write, tap.treq_sel
            if shape != (1, layout.adc + RESULT, 0, _WORD, 0, UNPACED):
                return None
            if channel.count != 1 or channel.write not in fifos:
                return None
            pio, index = fifos[channel.write]
            taps.append((pio, Feeder(pio.machines[index])))
            finishes |= (not tap.irq_quiet) << number
        size = 1 << control.ring_size
        ring = bus.ram(first.write & -size, size)[:size].cast("H")
        return cls(adc, dma, first, ring, taps, finishes) if taps else None

    def quiet_conversions(self) -> float:
        """No pin changes before the end of so many conversions."""
        channel, frames = self.channel, math.inf
        for _, feeder in self.taps:
            if (rest := feeder.rest()) is not None:
                codes = self.adc.possible_codes(channel.left - 1, channel.count)
                frames = min(frames, rest.words_to_a_change(codes))
            elif feeder.machine.enabled:
                frames = 1
        return channel.left + (frames - 1) * channel.count

    def move(self, count: int) -> None:
        channel, ring, codes = self.channel, self.ring, self.adc.stream(count)
        kept = codes[-len(ring) :]
        start = (channel.write // 2 + count - len(kept)) % len(ring)
        before_wrap = min(len(kept), len(ring) - start)
        ring[start : start + before_wrap] = kept[:before_wrap]
        ring[: len(kept) - before_wrap] = kept[before_wrap:]
        channel.write = channel.moved(channel.write, True, 2 * count)
        if count < channel.left:
            channel.left -= count
            return
        words = codes[channel.left - 1 :: channel.count]
        channel.left = channel.count - (count - channel.left) % channel.count
        self.dma.finished |= self.finishes
        for pio, feeder in self.taps:
            if not feeder.feed(words):
                for word in words[:_MOST_QUEUED]:
                    pio.put(feeder.machine.number, word)
