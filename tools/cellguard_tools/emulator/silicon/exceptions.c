// The Cortex-M0+'s exceptions, its interrupt controller and its sleep.

enum { SP = 13, LR = 14, PC = 15 };
enum { SVCALL = 11, PENDSV = 14, SYSTICK = 15, FIRST_IRQ = 16, THREAD_PRIORITY = 4 };
enum { SLEEPDEEP = BIT(2), SEVONPEND = BIT(4), ENTRY_CYCLES = 15, RETURN_CYCLES = 9 };

// The SDK's handler is a breakpoint, so a fault locks the CPU up.
static void hard_fault(Chip *c, u32 address) {
    if (!c->cpu.locked_up) ask(c, HARD_FAULT, address, 0, 0);
    c->cpu.locked_up = c->cpu.must_look = true;
}

static void pend(Chip *c, u64 exceptions) {
    Cpu *cpu = &c->cpu;
    if (!(exceptions & ~cpu->pending)) return;
    cpu->pending |= exceptions;
    cpu->event |= (cpu->scr & SEVONPEND) != 0;
    cpu->must_look = true;
}

// A line that is high pends its interrupt, unless the handler is running.
static void sample_irqs(Chip *c) {
    pend(c, (u64)(c->cpu.irqs | c->s.host_irqs) << FIRST_IRQ & ~c->cpu.active);
}

static void set_irq(Chip *c, int irq, bool high) {
    c->cpu.irqs = (c->cpu.irqs & ~BIT(irq)) | (u32)high << irq;
    if (high) sample_irqs(c);
}

static int most_urgent(Cpu *cpu, u64 exceptions) {
    int best = 0;
    for (; exceptions; exceptions &= exceptions - 1) {
        int number = __builtin_ctzll(exceptions);
        if (!best || cpu->priority[number] < cpu->priority[best]) best = number;
    }
    return best;
}

// The exception that would be taken but for PRIMASK, or 0.
static int preempting(Cpu *cpu) {
    int next = most_urgent(cpu, cpu->pending & cpu->enabled), running = most_urgent(cpu, cpu->active);
    return next && cpu->priority[next] < (running ? cpu->priority[running] : THREAD_PRIORITY) ? next : 0;
}

static void use_process_stack(Chip *c, bool process) {
    if (process == c->cpu.on_process_stack) return;
    u32 sp = c->s.r[SP];
    c->s.r[SP] = c->cpu.other_sp;
    c->cpu.other_sp = sp;
    c->cpu.on_process_stack = process;
}

static u32 flags(Chip *c) { return c->s.n << 31 | c->s.z << 30 | c->s.c << 29 | c->s.v << 28; }

static void set_flags(Chip *c, u32 psr) {
    c->s.n = psr >> 31, c->s.z = psr >> 30 & 1, c->s.c = psr >> 29 & 1, c->s.v = psr >> 28 & 1;
}

static const int STACKED[7] = {0, 1, 2, 3, 12, LR, PC};

static void enter(Chip *c, int number) {
    Cpu *cpu = &c->cpu;
    u32 *r = c->s.r, padded = r[SP] & 4;
    r[SP] = (r[SP] - 32) & ~4u;
    for (int i = 0; i < 7; i++) bus_write(c, r[SP] + 4 * i, 4, r[STACKED[i]]);
    bus_write(c, r[SP] + 28, 4, flags(c) | BIT(24) | padded << 7 | cpu->exception);
    r[LR] = cpu->exception ? 0xFFFFFFF1 : cpu->on_process_stack ? 0xFFFFFFFD : 0xFFFFFFF9;
    use_process_stack(c, false);
    cpu->exception = number;
    cpu->pending &= ~(1ull << number);
    cpu->active |= 1ull << number;
    cpu->event = true;
    r[PC] = bus_read(c, cpu->vtor + 4 * number, 4) & ~1u;
    c->wait_cycles += ENTRY_CYCLES;
}

static void leave(Chip *c, u32 how) {
    Cpu *cpu = &c->cpu;
    u32 *r = c->s.r;
    cpu->active &= ~(1ull << cpu->exception);
    use_process_stack(c, how & 4);
    for (int i = 0; i < 7; i++) r[STACKED[i]] = bus_read(c, r[SP] + 4 * i, 4);
    u32 psr = bus_read(c, r[SP] + 28, 4);
    r[SP] += 32 + (psr >> 7 & 4);
    set_flags(c, psr);
    cpu->exception = psr & 63;
    cpu->event = cpu->must_look = true;
    sample_irqs(c);
    c->wait_cycles += RETURN_CYCLES;
}

static void set_asleep(Chip *c, bool asleep) {
    c->cpu.asleep = asleep;
    c->cpu.must_look = true;
    if (c->cpu.scr & SLEEPDEEP) ask(c, DEEP_SLEEP, 0, 0, asleep);
}

// Wake, and take an exception, if it is time to. A masked interrupt ends a WFI but is not taken.
static void look_at_exceptions(Chip *c) {
    Cpu *cpu = &c->cpu;
    int next = preempting(cpu);
    bool taken = next && !cpu->primask;
    if (cpu->asleep && (cpu->wakes_on_event ? taken || cpu->event : next)) {
        if (cpu->wakes_on_event) cpu->event = false;
        set_asleep(c, false);
    }
    if (taken) enter(c, next);
    cpu->must_look = false;
}

enum { ISER = 0x100, ICER = 0x180, ISPR = 0x200, ICPR = 0x280, IPR = 0x400 };
enum { ICSR = 0xD04, VTOR = 0xD08, SCR = 0xD10, SHPR2 = 0xD1C, SHPR3 = 0xD20 };

// The first of the four exceptions whose priorities a register holds, or 0.
static int priorities_at(u32 offset) {
    if (offset >= IPR && offset < IPR + 32) return FIRST_IRQ + offset - IPR;
    return offset == SHPR2 ? 8 : offset == SHPR3 ? 12 : 0;
}

static u32 nvic_read(Chip *c, u32 offset) {
    Cpu *cpu = &c->cpu;
    u8 *priority = cpu->priority + priorities_at(offset);
    if (priorities_at(offset))
        return (priority[0] | priority[1] << 8 | priority[2] << 16 | (u32)priority[3] << 24) << 6;
    switch (offset) {
    case ISER: case ICER: return cpu->enabled >> FIRST_IRQ;
    case ISPR: case ICPR: return cpu->pending >> FIRST_IRQ;
    case ICSR: return FIELD(cpu->pending, PENDSV, 1) << 28 | cpu->exception;
    case VTOR: return cpu->vtor;
    case SCR: return cpu->scr;
    default: return ask(c, READ, 0xE000E000 + offset, 4, 0);
    }
}

static void nvic_write(Chip *c, u32 offset, u32 value) {
    Cpu *cpu = &c->cpu;
    u64 irqs = (u64)value << FIRST_IRQ;
    cpu->must_look = true;
    if (priorities_at(offset)) {
        for (int i = 0; i < 4; i++) cpu->priority[priorities_at(offset) + i] = FIELD(value, 8 * i + 6, 2);
        return;
    }
    switch (offset) {
    case ISER: cpu->enabled |= irqs; break;
    case ICER: cpu->enabled &= ~irqs; break;
    case ISPR: pend(c, irqs); break;
    case ICPR: cpu->pending &= ~irqs, sample_irqs(c); break;
    case ICSR:
        pend(c, FIELD(value, 28, 1) << PENDSV | FIELD(value, 26, 1) << SYSTICK);
        cpu->pending &= ~(u64)(FIELD(value, 27, 1) << PENDSV | FIELD(value, 25, 1) << SYSTICK);
        break;
    case VTOR: cpu->vtor = value & ~0xFFu; break;
    case SCR: cpu->scr = value; break;
    default: ask(c, WRITE, 0xE000E000 + offset, 4, value);
    }
}
