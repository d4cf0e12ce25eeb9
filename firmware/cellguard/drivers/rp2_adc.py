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
from cellguard.drivers.rp2_guard import Guard, poll

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellguard.compat import ptr32

FRAME_US = const(8)
BLOCK_US = const(4 * FRAME_US)  # a dip of 100 us covers two whole blocks
_RING_BITS = const(10)  # 32 blocks of four frames of four 16-bit samples
_RING_BYTES = const(1 << _RING_BITS)
_MOST_BLOCKS = const(30)  # any older, and DMA may come round to them while they are read
_MEAN_BLOCKS = const(8)
_ADC_FAILED = const(4)  # a copy: MicroPython folds a constant only in its own module
_FIRST_ADC_GPIO = const(26)
_ADC_DREQ = {"rp2040": 36, "rp2350": 48}

# ADC registers, in words after CS, and their bits.
_RESULT = const(1)
_FCS = const(2)
_FIFO = const(3)
_CS_ON = const(1)
_CS_START_MANY = const(1 << 3)
_CS_ROUND_ROBIN = const(0b1111 << 16)
_FCS_TO_DMA = const(1 << 24 | 1 << 3 | 1)  # request DMA at one sample
_FCS_EMPTY = const(1 << 8)
_FCS_SLIPPED = const(0b11 << 10)  # underflow or overflow: the channels are no longer in their slots
_CS_WATCHED = const(
    _CS_ON | _CS_START_MANY | 0x1FF << 16 | 0xF << 12
)  # the last is the input being converted
_CS_RUNNING = const(_CS_ON | _CS_START_MANY | _CS_ROUND_ROBIN)

# The words at `job`.
_ADC = const(0)
_RING = const(1)
_WRITE_ADDRESS = const(2)  # of the DMA register that holds it
_FRAME_DONE = const(3)
_FIRST_INPUT = const(4)
_NEWEST = const(5)  # the last whole block at the last `read`
_NEW_BLOCKS = const(6)
_FAILED = const(7)
_BLOCKS = const(8)
_GUARD_JOB = const(9)


def frame_slots(gpios: "list[int]") -> "list[int]":
    """Where each of these comes in a frame, which ends with the last of them."""
    return [gpio - gpios[-1] - 1 & 3 for gpio in gpios]


class Sampler:
    def __init__(self, chip: str, gpios: "list[int]", guard: Guard) -> None:
        """gpios: those of cell, vm and sense. Every sample of the last goes to the guard too."""
        for gpio in gpios:
            ADC(Pin(gpio))  # powers the ADC, and turns the pad's pulls and digital input off
        first_input = gpios[-1] - _FIRST_ADC_GPIO + 1 & 3
        self._slots = frame_slots(gpios)
        self._chip = chip
        self._guard_address = guard.sample_address
        self.blocks = array("H", [0] * (4 * _MOST_BLOCKS))
        self._memory = bytearray(2 * _RING_BYTES)  # the ring must be aligned to its size
        ring = (addressof(self._memory) + _RING_BYTES - 1) & -_RING_BYTES
        self._words = array(
            "I", [reset.RP2_ADC[chip], ring, 0, 0, first_input, 0, 0, 0, addressof(self.blocks), guard.job]
        )
        self.job = addressof(self._words)
        self._channels: list[Any] = []  # the stubs of DMA lack `channel`
        self._start()

    def recover(self) -> None:
        if self._words[_FAILED]:
            self._start()
            self._words[_FAILED] = 0

    def _start(self) -> None:
        self.close()
        adc = self._words[_ADC]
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
            write=self._words[_RING],
            count=4,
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
        self._words[_FRAME_DONE] = 1 << to_guard.channel
        self._words[_WRITE_ADDRESS] = 0x50000004 + 0x40 * to_ring.channel  # on both chips
        mem32[adc] = _CS_ON | _CS_ROUND_ROBIN | self._words[_FIRST_INPUT] << 12
        mem32[adc] = _CS_RUNNING | self._words[_FIRST_INPUT] << 12

    @micropython.viper
    def read(self) -> int:
        """Add up the newest block and poll the guard. ADC_FAILED if no frame came, or their order slipped."""
        job = ptr32(int(self.job))
        adc = ptr32(job[_ADC])
        write_address = ptr32(job[_WRITE_ADDRESS])
        # The input being converted must be the next slot's. For an instant after each sample it is not.
        tries = 4
        written = 0
        while tries:
            written = write_address[0] & (_RING_BYTES - 1)
            if adc[0] & _CS_WATCHED == _CS_RUNNING | ((written >> 1) + job[_FIRST_INPUT] & 3) << 12:
                break
            tries -= 1
        newest = (written >> 5) - 1 & 31
        new_blocks = (newest - job[_NEWEST] - 1 & 31) + 1
        job[_NEW_BLOCKS] = new_blocks if new_blocks < _MOST_BLOCKS else _MOST_BLOCKS
        job[_NEWEST] = newest
        at = ptr32(job[_RING] + (newest << 5))  # as `_add_up` does, without the cost of a call
        ptr32(job[_BLOCKS])[0] = at[0] + at[2] + at[4] + at[6] << 1
        ptr32(job[_BLOCKS])[1] = at[1] + at[3] + at[5] + at[7] << 1
        finished = ptr32(0x50000400)  # DMA INTR, on both chips
        fresh = finished[0] & job[_FRAME_DONE]
        finished[0] = job[_FRAME_DONE]
        if not tries or not fresh or adc[_FCS] & _FCS_SLIPPED:
            job[_FAILED] = _ADC_FAILED
        return int(job[_FAILED]) | int(poll(job[_GUARD_JOB]))

    @micropython.viper
    def look_back(self) -> int:
        address = int(self.job)
        job = ptr32(address)
        return int(_add_up(address, job[_BLOCKS], job[_NEW_BLOCKS]))

    def mean(self) -> "list[int]":
        blocks = array("H", [0] * (4 * _MEAN_BLOCKS))
        _add_up(self.job, addressof(blocks), _MEAN_BLOCKS)
        return [sum(blocks[at] for at in range(slot, len(blocks), 4)) // _MEAN_BLOCKS for slot in self._slots]

    def close(self) -> None:
        reset.stop_adc(self._chip)
        for channel in self._channels:
            channel.close()
        self._channels = []


@micropython.viper
def _add_up(address: int, into_address: int, blocks: int) -> int:
    """Make so many blocks out of the ring's frames, and return their number."""
    ring = ptr32(address)[_RING]
    oldest = ptr32(address)[_NEWEST] - blocks + 1 << 5  # it goes first, to keep ahead of DMA
    into = ptr32(into_address)
    to = blocks << 1
    while to:
        to -= 2
        # Two samples a word: four 12-bit values, doubled, do not carry into their neighbour.
        at = ptr32(ring + (oldest & (_RING_BYTES - 1)))
        into[to] = at[0] + at[2] + at[4] + at[6] << 1
        into[to + 1] = at[1] + at[3] + at[5] + at[7] << 1
        oldest += 32
    return blocks
