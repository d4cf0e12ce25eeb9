"""The RP2's ADC running free, with DMA filling a ring for the tick and feeding the PIO guard.

The ADC goes round all four inputs. GP29 only pads a frame to a power of two, and its pad is left alone.
One DMA channel moves a frame into the ring, then starts the other, which hands the frame's last
sample to the guard and starts the first again. Each start reloads a count, so neither ever runs out.
"""

from array import array

import micropython
from machine import ADC, Pin, mem32
from rp2 import DMA
from uctypes import addressof

from cellguard import reset
from cellguard.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellguard.drivers.viper import ptr32

FRAME_US = const(8)
_RING_BITS = const(8)  # 32 frames of four 16-bit samples
_RING_BYTES = const(1 << _RING_BITS)
_INPUTS = (0, 1, 2, 3)
_FIRST_ADC_GPIO = const(26)
_ADC_DREQ = {"rp2040": 36, "rp2350": 48}

# ADC registers, in words after CS, and their bits.
_RESULT = const(1)
_FCS = const(2)
_FIFO = const(3)
_DIV = const(4)
_CS_ON = const(1)
_CS_START_MANY = const(1 << 3)
_CS_ROUND_ROBIN = const(0b1111 << 16)
_FCS_TO_DMA = const(1 << 24 | 1 << 3 | 1)  # request DMA at one sample
_FCS_EMPTY = const(1 << 8)
_FCS_SLIPPED = const(0b11 << 10)  # underflow or overflow: the channels are no longer in their slots
_DIV_ASLEEP = const(959 << 8)  # 20 us a sample, so a frame arrives every 80 us

# What `read` needs to know, by index.
_ADC = const(0)
_RING = const(1)
_FRAME_DONE = const(2)
_SLOTS = const(3)
_SUMS = const(6)


class Sampler:
    def __init__(self, chip: str, gpios: "list[int]", guard_address: int) -> None:
        """gpios: those of cell, vm and sense. Every sample of the last goes to `guard_address` too."""
        inputs = [gpio - _FIRST_ADC_GPIO for gpio in gpios]
        for gpio in gpios:
            ADC(Pin(gpio))  # powers the ADC, and turns the pad's pulls and digital input off
        after_last = _INPUTS.index(inputs[2]) + 1
        frame = _INPUTS[after_last:] + _INPUTS[:after_last]
        self._first_input = frame[0]
        slots = [_SUMS + frame.index(number) for number in inputs]
        self._chip = chip
        self._guard_address = guard_address
        self._divider_address = reset.RP2_ADC[chip] + 4 * _DIV  # too large an integer for the tick to make
        self._memory = bytearray(2 * _RING_BYTES)  # the ring must be aligned to its size
        ring = (addressof(self._memory) + _RING_BYTES - 1) & -_RING_BYTES
        self._job = array("I", [reset.RP2_ADC[chip], ring, 0] + slots + [0, 0, 0, 0])
        self._channels: list[Any] = []  # the stubs of DMA lack `channel`
        self.restart()

    def restart(self) -> None:
        self.close()
        adc = self._job[_ADC]
        mem32[adc] = _CS_ON
        while not mem32[adc + 4 * _FCS] & _FCS_EMPTY:
            mem32[adc + 4 * _FIFO]
        mem32[adc + 4 * _FCS] = _FCS_TO_DMA | _FCS_SLIPPED  # writing those two bits clears them

        self._channels = [DMA(), DMA()]
        to_ring, to_guard = self._channels
        to_guard.config(
            read=adc + 4 * _RESULT,
            write=self._guard_address,
            count=1,
            ctrl=to_guard.pack_ctrl(
                high_pri=True, inc_read=False, inc_write=False, chain_to=to_ring.channel, irq_quiet=False
            ),
        )
        to_ring.config(
            read=adc + 4 * _FIFO,
            write=self._job[_RING],
            count=len(_INPUTS),
            ctrl=to_ring.pack_ctrl(
                high_pri=True,
                size=1,
                inc_read=False,
                ring_sel=True,
                ring_size=_RING_BITS,
                treq_sel=_ADC_DREQ[self._chip],
                chain_to=to_guard.channel,
            ),
            trigger=True,
        )
        self._job[_FRAME_DONE] = 1 << to_guard.channel
        mem32[adc] = _CS_ON | _CS_ROUND_ROBIN | self._first_input << 12
        mem32[adc] = _CS_ON | _CS_ROUND_ROBIN | self._first_input << 12 | _CS_START_MANY

    @micropython.viper
    def read(self, counts: object) -> bool:
        """Put the ring's means into the list `counts`. False if no frame has come, or the order slipped."""
        job = ptr32(self._job)
        for pair in range(2):
            # Two samples a word: sixteen 12-bit values add up without carrying into their neighbour.
            at = ptr32(job[_RING] + 4 * pair)
            first = at[0] + at[2] + at[4] + at[6] + at[8] + at[10] + at[12] + at[14]
            first += at[16] + at[18] + at[20] + at[22] + at[24] + at[26] + at[28] + at[30]
            at = ptr32(job[_RING] + 4 * pair + _RING_BYTES // 2)
            second = at[0] + at[2] + at[4] + at[6] + at[8] + at[10] + at[12] + at[14]
            second += at[16] + at[18] + at[20] + at[22] + at[24] + at[26] + at[28] + at[30]
            job[_SUMS + 2 * pair] = ((first & 0xFFFF) + (second & 0xFFFF)) >> 2
            job[_SUMS + 2 * pair + 1] = ((first >> 16 & 0xFFFF) + (second >> 16 & 0xFFFF)) >> 2
        for index in range(3):
            counts[index] = job[job[_SLOTS + index]]  # type: ignore[index]
        finished = ptr32(0x50000400)  # DMA INTR, on both chips
        fresh = finished[0] & job[_FRAME_DONE]
        finished[0] = job[_FRAME_DONE]
        return fresh != 0 and (ptr32(job[_ADC])[_FCS] & _FCS_SLIPPED) == 0

    def slow(self, slow: bool) -> None:
        mem32[self._divider_address] = _DIV_ASLEEP if slow else 0

    def close(self) -> None:
        reset.stop_adc(self._chip)
        for channel in self._channels:
            channel.close()
        self._channels = []
