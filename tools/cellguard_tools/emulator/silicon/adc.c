// The ADC. It holds its input at the start of a conversion, and has the result 2 µs later.

enum { ADC_CS = 0, ADC_RESULT = 4, ADC_FCS = 8, ADC_FIFO = 12, ADC_DIV = 16 };
enum { ADC_INTR = 20, ADC_INTE = 24, ADC_INTF = 28, ADC_INTS = 32 };
enum { CS_EN = BIT(0), CS_START_ONCE = BIT(2), CS_START_MANY = BIT(3), CS_READY = BIT(8) };
enum { FCS_EN = BIT(0), FCS_SHIFT = BIT(1), FCS_DREQ = BIT(3), FCS_UNDER = BIT(10), FCS_OVER = BIT(11) };
enum { CS_KEPT = 0x1F700B, FCS_KEPT = 0xF00000F, ADC_FIFO_DEPTH = 4, CONVERSION_PS = 2000000 };

static bool adc_fifo_ready(Adc *adc) { return adc->fifo.count >= FIELD(adc->fcs, 24, 4); }

static bool adc_requests(Adc *adc) { return adc->fcs & FCS_DREQ && adc->fifo.count && adc_fifo_ready(adc); }

static u32 adc_irq(Adc *adc) { return (adc_fifo_ready(adc) & adc->enabled) | adc->forced; }

static void adc_reset(Chip *c) {
    c->adc = (Adc){.due_ps = NEVER};
    set_irq(c, IRQ_ADC, false);
}

// Near enough to a unit normal: the sum of eight random bytes, from SplitMix64.
static double noise(Chip *c) {
    u64 bits = c->s.noise_state += 0x9E3779B97F4A7C15;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    bits ^= bits >> 31;
    int sum = 0;
    for (int i = 0; i < 64; i += 8) sum += bits >> i & 255;
    return (sum - 1020) / 209.02;
}

static void adc_start(Chip *c) {
    Adc *adc = &c->adc;
    double code = c->s.input_codes[FIELD(adc->cs, 12, 3) % 5] + 0.5;
    if (c->s.noise_codes) code += c->s.noise_codes * noise(c);
    adc->held = code < 0 ? 0 : code > 4095 ? 4095 : (u32)code;
    adc->converting = true;
    adc->due_ps = c->s.now_ps + CONVERSION_PS;
}

static void adc_finish(Chip *c) {
    Adc *adc = &c->adc;
    adc->converting = false;
    adc->result = adc->held;
    if (adc->fcs & FCS_EN) {
        if (adc->fifo.count == ADC_FIFO_DEPTH) adc->fcs |= FCS_OVER;
        else push(&adc->fifo, adc->fcs & FCS_SHIFT ? adc->result >> 4 : adc->result);
        set_irq(c, IRQ_ADC, adc_irq(adc));
        dma_wake(c);
    }
    u32 round = FIELD(adc->cs, 16, 5), input = FIELD(adc->cs, 12, 3);
    if (round) {
        do input = (input + 1) % 5;
        while (!(round & BIT(input)));
        adc->cs = (adc->cs & ~0x7000u) | input << 12;
    }
    i64 rest_ps = (i64)(adc->div + 256) * PS_A_US / (48 * 256) - CONVERSION_PS;
    adc->due_ps = c->s.now_ps + (rest_ps > 0 ? rest_ps : 0);
}

static void adc_advance(Chip *c) {
    Adc *adc = &c->adc;
    if (!c->adc_clocked) return;
    while (adc->due_ps <= c->s.now_ps) {
        if (adc->converting) adc_finish(c);
        else if (adc->cs & CS_EN && adc->cs & CS_START_MANY) adc_start(c);
        else adc->due_ps = NEVER;
    }
    expect_event(c, adc->due_ps);
}

static u32 adc_read(Chip *c, u32 offset) {
    Adc *adc = &c->adc;
    u32 count = adc->fifo.count;
    switch (offset) {
    case ADC_CS: return adc->cs | (adc->cs & CS_EN && !adc->converting ? CS_READY : 0);
    case ADC_RESULT: return adc->result;
    case ADC_FCS: return adc->fcs | count << 16 | (count == ADC_FIFO_DEPTH) << 9 | (count == 0) << 8;
    case ADC_FIFO: {
        if (!count) return adc->fcs |= FCS_UNDER, 0;
        u32 sample = pop(&adc->fifo);
        set_irq(c, IRQ_ADC, adc_irq(adc));
        return sample;
    }
    case ADC_DIV: return adc->div;
    case ADC_INTR: return adc_fifo_ready(adc);
    case ADC_INTE: return adc->enabled;
    case ADC_INTF: return adc->forced;
    case ADC_INTS: return adc_irq(adc);
    default: return 0;
    }
}

static void adc_write(Chip *c, u32 offset, u32 value, u32 written) {
    Adc *adc = &c->adc;
    if (offset == ADC_CS) {
        adc->cs = value & CS_KEPT;
        bool starts = value & CS_START_ONCE || (value & CS_START_MANY && adc->due_ps == NEVER);
        if (value & CS_EN && starts && !adc->converting) adc_start(c);
        expect_event(c, c->s.now_ps);
    }
    if (offset == ADC_FCS) adc->fcs = (value & FCS_KEPT) | (adc->fcs & (FCS_UNDER | FCS_OVER) & ~written);
    if (offset == ADC_DIV) adc->div = value & 0xFFFFFF;
    if (offset == ADC_INTE) adc->enabled = value & 1;
    if (offset == ADC_INTF) adc->forced = value & 1;
    set_irq(c, IRQ_ADC, adc_irq(adc));
    dma_wake(c);
}
