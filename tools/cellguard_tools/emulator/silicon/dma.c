// The DMA channels, paced by the ADC, by PIO or by nothing.

enum { DMA_INTR = 0x400, DMA_INTE0 = 0x404, MULTI_CHAN_TRIGGER = 0x430, CHAN_ABORT = 0x444, DBG_TCR = 0x804 };
enum { DMA_EN = BIT(0), INCR_READ = BIT(4), INCR_WRITE = BIT(5), RING_WRITES = BIT(10) };
enum { IRQ_QUIET = BIT(21), BSWAP = BIT(22), SNIFF = BIT(23) };
enum { DREQ_PIO_END = 16, DREQ_ADC = 36, UNPACED = 63, TRANSFER_CYCLES = 4 };

static u32 dma_irqs(Dma *dma, int line) { return (dma->raised & dma->enabled[line]) | dma->forced[line]; }

static void dma_signal(Chip *c) {
    for (int line = 0; line < 2; line++) set_irq(c, IRQ_DMA + line, dma_irqs(&c->dma, line));
}

static void dma_reset(Chip *c) {
    c->dma = (Dma){.due_ps = NEVER};
    for (u32 i = 0; i < 12; i++) c->dma.channels[i].ctrl = i << 11;
    dma_signal(c);
}

static bool requested(Chip *c, Channel *channel) {
    u32 dreq = FIELD(channel->ctrl, 15, 6);
    if (!(channel->ctrl & DMA_EN)) return false;
    if (dreq >= DREQ_PIO_END) return dreq == DREQ_ADC ? adc_requests(&c->adc) : dreq == UNPACED;
    Machine *m = &c->pio[dreq / 8].machines[dreq % 4];
    return dreq & 4 ? m->rx.count > 0 : m->tx.count < tx_depth(m);
}

static void dma_wake(Chip *c) {
    for (u32 left = c->dma.busy; left && c->dma.due_ps == NEVER; left &= left - 1)
        if (requested(c, &c->dma.channels[__builtin_ctz(left)]))
            expect_event(c, c->dma.due_ps = c->s.now_ps + TRANSFER_CYCLES * c->cycle_ps);
}

static void dma_trigger(Chip *c, u32 i) {
    Channel *channel = &c->dma.channels[i];
    u32 dreq = FIELD(channel->ctrl, 15, 6);
    if (!(channel->ctrl & DMA_EN) || c->dma.busy & BIT(i) || !channel->reload) return;
    if (channel->ctrl & SNIFF || (dreq >= DREQ_PIO_END && dreq != DREQ_ADC && dreq != UNPACED))
        ask(c, UNMODELLED, 0x5000000C + 64 * i, 4, channel->ctrl);
    channel->count = channel->reload;
    c->dma.busy |= BIT(i);
}

static u32 stepped(u32 address, u32 size, u32 ring_bits) {
    u32 wraps = ring_bits ? BIT(ring_bits) - 1 : ~0u;
    return (address & ~wraps) | ((address + size) & wraps);
}

static void dma_transfer(Chip *c, u32 i) {
    Channel *channel = &c->dma.channels[i];
    u32 ctrl = channel->ctrl, size = BIT(FIELD(ctrl, 2, 2) % 3), ring = FIELD(ctrl, 6, 4);
    u32 chain = FIELD(ctrl, 11, 4), from = channel->read, to = channel->write;
    if (ctrl & INCR_READ) channel->read = stepped(from, size, ctrl & RING_WRITES ? 0 : ring);
    if (ctrl & INCR_WRITE) channel->write = stepped(to, size, ctrl & RING_WRITES ? ring : 0);
    u32 value = bus_read(c, from & -size, size);
    bus_write(c, to & -size, size, ctrl & BSWAP ? __builtin_bswap32(value) >> (32 - 8 * size) : value);
    if (--channel->count) return;
    c->dma.busy &= ~BIT(i);
    if (!(ctrl & IRQ_QUIET)) c->dma.raised |= BIT(i), dma_signal(c);
    if (chain != i && chain < 12) dma_trigger(c, chain);
}

static void dma_advance(Chip *c) {
    Dma *dma = &c->dma;
    if (dma->due_ps <= c->s.now_ps) {
        u32 cpu_waits = c->wait_cycles; // a miss in the cache holds up only the DMA
        for (u32 left = dma->busy; left; left &= left - 1)
            if (requested(c, &dma->channels[__builtin_ctz(left)])) dma_transfer(c, __builtin_ctz(left));
        c->wait_cycles = cpu_waits;
        dma->due_ps = NEVER;
        dma_wake(c);
    }
    expect_event(c, dma->due_ps);
}

// A channel's four registers appear in four orders. Writing the last of any order starts the channel.
enum { READ_ADDR, WRITE_ADDR, TRANS_COUNT, DMA_CTRL };
static const u8 ALIASES[16] = {
    READ_ADDR, WRITE_ADDR, TRANS_COUNT, DMA_CTRL,   DMA_CTRL, READ_ADDR,  WRITE_ADDR,  TRANS_COUNT,
    DMA_CTRL,  TRANS_COUNT, READ_ADDR,  WRITE_ADDR, DMA_CTRL, WRITE_ADDR, TRANS_COUNT, READ_ADDR,
};

static u32 dma_read(Chip *c, u32 offset) {
    Dma *dma = &c->dma;
    if (offset < 12 * 64) {
        Channel *channel = &dma->channels[offset / 64];
        u32 ctrl = channel->ctrl | FIELD(dma->busy, offset / 64, 1) << 24;
        u32 registers[] = {channel->read, channel->write, channel->count, ctrl};
        return registers[ALIASES[offset / 4 % 16]];
    }
    if (offset - DMA_INTE0 < 28) {
        int line = (offset - DMA_INTE0) / 16;
        u32 registers[] = {dma->enabled[line], dma->forced[line], dma_irqs(dma, line), 0};
        return registers[(offset - DMA_INTE0) / 4 % 4];
    }
    if (offset - DBG_TCR < 12 * 64 && offset % 64 == 4) return dma->channels[(offset - DBG_TCR) / 64].reload;
    return offset == DMA_INTR ? dma->raised : 0;
}

static void dma_write(Chip *c, u32 offset, u32 value, u32 written) {
    Dma *dma = &c->dma;
    if (offset < 12 * 64) {
        Channel *channel = &dma->channels[offset / 64];
        u32 *registers[] = {&channel->read, &channel->write, &channel->reload, &channel->ctrl};
        *registers[ALIASES[offset / 4 % 16]] = value;
        channel->ctrl &= 0xFFFFFF;
        if (offset % 16 == 12 && value) dma_trigger(c, offset / 64);
        else if (offset % 16 == 12 && channel->ctrl & IRQ_QUIET) dma->raised |= BIT(offset / 64);
    } else if (offset - DMA_INTE0 < 28) {
        int line = (offset - DMA_INTE0) / 16, which = (offset - DMA_INTE0) / 4 % 4;
        if (which < 2) (which ? dma->forced : dma->enabled)[line] = value & 0xFFFF;
        if (which == 2) dma->raised &= ~written;
    }
    if (offset == DMA_INTR) dma->raised &= ~written;
    if (offset == CHAN_ABORT) dma->busy &= ~written;
    for (u32 i = 0; offset == MULTI_CHAN_TRIGGER && i < 12; i++)
        if (written & BIT(i)) dma_trigger(c, i);
    dma_signal(c);
    dma_wake(c);
}
