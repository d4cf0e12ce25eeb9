"""The DMA's registers, and its transfers one at a time. They take no time."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

from cellguard_tools.fakes.memory import WORD, Block, Bus, field
from cellguard_tools.fakes.rp2.layout import Layout

UNPACED = 63
CHANNEL_BYTES = 0x40
_INTR = 0x400
_MOST_TRANSFERS = 1_000_000  # at one moment
# A channel's four registers come in four orders. Writing the last of each starts the channel.
_NAMES = (
    *("read", "write", "count", "ctrl"),
    *("ctrl", "read", "write", "count"),
    *("ctrl", "count", "read", "write"),
    *("ctrl", "write", "count", "read"),
)


@dataclass
class Channel:
    number: int
    control: SimpleNamespace  # the fields of `ctrl`
    ctrl: int = 0
    read: int = 0
    write: int = 0
    count: int = 0  # what each start loads into `left`
    left: int = 0
    busy: bool = False

    def moved(self, address: int, writing: bool, by: int) -> int:
        control = self.control
        if not (control.inc_write if writing else control.inc_read):
            return address
        ring = (1 << control.ring_size) - 1 if control.ring_size and control.ring_sel == writing else WORD
        return address & ~ring | (address + by) & ring


class Dma(Block):
    cleared_by_one = {_INTR: WORD}  # noqa: RUF012

    def __init__(
        self, layout: Layout, bus: Bus, requested: Callable[[int], bool], on_write: Callable[[], None]
    ) -> None:
        """requested: whether the peripheral with this DREQ wants a transfer."""
        self._layout, self._bus, self._requested, self._on_write = layout, bus, requested, on_write
        self.channels = [Channel(number, self._fields(0)) for number in range(layout.dma_channels)]
        self.finished = 0  # INTR
        self._running = False

    def run(self) -> bool:
        """Make every transfer that is asked for, and say whether there was any."""
        if self._running:  # a transfer has written to a register
            return False
        self._running = True
        try:
            for done in range(_MOST_TRANSFERS):
                if not (channel := next(filter(self._ready, self.channels), None)):
                    return done > 0
                self._transfer(channel)
        finally:
            self._running = False
        raise NotImplementedError("the fakes' DMA cannot run an endless chain that nothing paces")

    def start(self, channel: Channel) -> None:
        if channel.control.enable and not channel.busy:
            channel.left, channel.busy = channel.count, channel.count > 0

    def read(self, offset: int) -> int:
        if offset == _INTR:
            return self.finished
        if offset == self._layout.dma_abort:
            return 0
        channel, name = self._register(offset)
        if name == "ctrl":
            return channel.ctrl | channel.busy << self._layout.dma_control["busy"][0]
        return channel.left if name == "count" else int(getattr(channel, name))

    def write(self, offset: int, value: int) -> None:
        if offset == _INTR:
            self.finished &= ~value
            return
        if offset == self._layout.dma_abort:
            for channel in self.channels:
                channel.busy &= not value >> channel.number & 1
        else:
            channel, name = self._register(offset)
            if name == "ctrl":
                value &= (1 << self._layout.dma_control["busy"][0]) - 1
                channel.control = self._fields(value)
            setattr(channel, name, value)
            if offset & 0xC == 0xC and value:
                self.start(channel)
        self._on_write()

    def _fields(self, ctrl: int) -> SimpleNamespace:
        fields = {name: field(ctrl, *place) for name, place in self._layout.dma_control.items()}
        if unknown := [name for name in ("inc_read_rev", "inc_write_rev", "bswap") if fields.get(name)]:
            raise NotImplementedError(f"the fakes' DMA has no {unknown[0]}")
        return SimpleNamespace(**fields)

    def _register(self, offset: int) -> tuple[Channel, str]:
        if offset >= CHANNEL_BYTES * len(self.channels):
            raise KeyError(offset)
        return self.channels[offset // CHANNEL_BYTES], _NAMES[offset % CHANNEL_BYTES // 4]

    def _ready(self, channel: Channel) -> bool:
        return channel.busy and channel.control.enable and self._requested(channel.control.treq_sel)

    def _transfer(self, channel: Channel) -> None:
        control = channel.control
        size = 1 << control.size
        source, target = channel.read, channel.write
        channel.read, channel.write = channel.moved(source, False, size), channel.moved(target, True, size)
        channel.left -= 1
        channel.busy = channel.left > 0
        self._bus.write(target, self._bus.read(source, size), size)
        if not channel.left:
            self.finished |= (not control.irq_quiet) << channel.number
            if control.chain_to != channel.number and control.chain_to < len(self.channels):
                self.start(self.channels[control.chain_to])
