"""Sets the RP2's ADC running free, with DMA filling a ring for the tick and feeding the PIO guard.

The ADC goes round all four inputs. GP29 only pads a frame to a power of two, and its pad is left alone.
One DMA channel moves a frame into the ring, then starts the other, which hands the frame's last
sample to the guard and starts the first again. Each start reloads a count, so neither ever runs out.
"""

from machine import ADC, Pin, mem32
from rp2 import DMA
from uctypes import addressof

from cellguard import reset
from cellguard.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_RING_BITS = const(10)
_RING_BYTES = const(1 << _RING_BITS)
_SPARE_BYTES = const(128)
_FIRST_ADC_GPIO = const(26)
_GUARD_FIFO = 0x50200010  # PIO 0's TXF0, on both chips

# ADC registers, in bytes after CS, and their bits.
_RESULT = const(4)
_FCS = const(8)
_FIFO = const(12)
_CS_ON = const(1)
_CS_START_MANY = const(1 << 3)
_CS_ROUND_ROBIN = const(0b1111 << 16)
_FCS_TO_DMA = const(1 << 24 | 1 << 3 | 1)  # request DMA at one sample
_FCS_EMPTY = const(1 << 8)
_FCS_SLIPPED = const(0b11 << 10)


def make_ring() -> "tuple[bytearray, int]":
    """Memory to hold on to, and the ring's address in it, which DMA needs aligned to the ring's size."""
    misses: list[bytearray] = []  # kept for now, so that each try lands further on
    while True:
        memory = bytearray(_RING_BYTES + (_SPARE_BYTES if len(misses) < 24 else _RING_BYTES))
        start = -addressof(memory) % _RING_BYTES
        if start + _RING_BYTES <= len(memory):
            return memory, addressof(memory) + start
        misses.append(memory)


def start(chip: str, gpios: "list[int]", ring: int) -> "tuple[Any, Any, int]":
    """A frame ends with the last of the gpios. Gives the two DMA channels, and the frame's first input."""
    for gpio in gpios:
        ADC(Pin(gpio))  # powers the ADC, and turns the pad's pulls and digital input off
    adc = reset.RP2_ADC[chip]
    mem32[adc] = _CS_ON
    while not mem32[adc + _FCS] & _FCS_EMPTY:
        mem32[adc + _FIFO]
    mem32[adc + _FCS] = _FCS_TO_DMA | _FCS_SLIPPED  # writing those two bits clears them

    to_ring: Any = DMA()  # the stubs lack `channel`
    to_guard: Any = DMA()
    to_guard.config(
        read=adc + _RESULT,
        write=_GUARD_FIFO,
        count=1,
        ctrl=to_guard.pack_ctrl(
            high_pri=True, inc_read=False, inc_write=False, chain_to=to_ring.channel, irq_quiet=False
        ),
    )
    to_ring.config(
        read=adc + _FIFO,
        write=ring,
        count=4,
        ctrl=to_ring.pack_ctrl(
            high_pri=True,
            size=1,
            inc_read=False,
            ring_sel=True,
            ring_size=_RING_BITS,
            treq_sel={"rp2040": 36, "rp2350": 48}[chip],
            chain_to=to_guard.channel,
        ),
        trigger=True,
    )
    first_input = gpios[-1] - _FIRST_ADC_GPIO + 1 & 3
    mem32[adc] = _CS_ON | _CS_ROUND_ROBIN | first_input << 12
    mem32[adc] = _CS_ON | _CS_ROUND_ROBIN | first_input << 12 | _CS_START_MANY
    return to_ring, to_guard, first_input
