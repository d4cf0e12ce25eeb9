"""Where the two chips differ, from the Pico SDK's register headers."""

from dataclasses import dataclass

SRAM = 0x20000000
DMA = 0x50000000
PIO = (0x50200000, 0x50300000, 0x50400000)
SIO = 0xD0000000


@dataclass(frozen=True)
class Layout:
    clock_hz: int
    io_bank: int
    pads: int
    adc: int
    timer: int
    watchdog: int
    watchdog_counts_per_us: int
    adc_dreq: int
    pio_blocks: int
    dma_channels: int
    dma_abort: int  # the offset of CHAN_ABORT
    dma_control: dict[str, tuple[int, int]]  # shift and width, by MicroPython's name for the field
    sio_enable: int  # the offset of GPIO_OE
    sio_stride: int  # from GPIO_OUT to its SET, CLR and XOR
    out_override: int  # the shifts of OUTOVER and OEOVER
    enable_override: int
    pad_at_reset: int
    status_bits: int


def _packed(**widths: int) -> dict[str, tuple[int, int]]:
    """The fields of a DMA channel's CTRL, which lie side by side from bit 0, and its errors at the top."""
    fields, shift = {}, 0
    for name, width in widths.items():
        fields[name] = shift, width
        shift += width
    return fields | {"write_err": (29, 1), "read_err": (30, 1), "ahb_err": (31, 1)}


_FIRST = {"enable": 1, "high_pri": 1, "size": 2}
_LAST = {"ring_size": 4, "ring_sel": 1, "chain_to": 4, "treq_sel": 6}
_LAST |= {"irq_quiet": 1, "bswap": 1, "sniff_en": 1, "busy": 1}

LAYOUTS = {
    "rp2040": Layout(
        clock_hz=125_000_000,
        io_bank=0x40014000,
        pads=0x4001C000,
        adc=0x4004C000,
        timer=0x40054000,
        watchdog=0x40058000,
        watchdog_counts_per_us=2,
        adc_dreq=36,
        pio_blocks=2,
        dma_channels=12,
        dma_abort=0x444,
        dma_control=_packed(**_FIRST, inc_read=1, inc_write=1, **_LAST),
        sio_enable=0x20,
        sio_stride=4,
        out_override=8,
        enable_override=12,
        pad_at_reset=0x56,
        status_bits=0x050A3300,
    ),
    "rp2350": Layout(
        clock_hz=150_000_000,
        io_bank=0x40028000,
        pads=0x40038000,
        adc=0x400A0000,
        timer=0x400B0000,
        watchdog=0x400D8000,
        watchdog_counts_per_us=1,
        adc_dreq=48,
        pio_blocks=3,
        dma_channels=16,
        dma_abort=0x464,
        dma_control=_packed(**_FIRST, inc_read=1, inc_read_rev=1, inc_write=1, inc_write_rev=1, **_LAST),
        sio_enable=0x30,
        sio_stride=8,
        out_override=12,
        enable_override=14,
        pad_at_reset=0x116,
        status_bits=0x04022200,
    ),
}
