// The Cortex-M0+'s instructions. Each takes one cycle, and adds any more to `wait_cycles`.

static inline u32 nz(Chip *c, u32 result) {
    c->s.n = result >> 31;
    c->s.z = result == 0;
    return result;
}

static inline u32 add(Chip *c, u32 a, u32 b, u32 carry) {
    u64 wide = (u64)a + b + carry;
    u32 sum = (u32)wide;
    c->s.c = wide >> 32;
    c->s.v = ((a ^ sum) & (b ^ sum)) >> 31;
    return nz(c, sum);
}

static inline u32 subtract(Chip *c, u32 a, u32 b) { return add(c, a, ~b, 1); }

enum { LSL, LSR, ASR, ROR };

static inline u32 shift(Chip *c, int kind, u32 value, u32 by) {
    if (by == 0) return nz(c, value);
    if (kind == ROR) {
        value = value >> (by & 31) | value << (-by & 31);
        c->s.c = value >> 31;
        return nz(c, value);
    }
    if (by > 33) by = 33;
    u64 wide = kind == ASR ? (u64)(i64)(i32)value : value;
    c->s.c = (kind == LSL ? wide << by >> 32 : wide >> (by - 1)) & 1;
    return nz(c, kind == LSL ? wide << by : (u64)((i64)wide >> by));
}

static inline bool holds(Chip *c, u32 condition) {
    Shared *s = &c->s;
    bool result;
    switch (condition >> 1) {
    case 0: result = s->z; break;
    case 1: result = s->c; break;
    case 2: result = s->n; break;
    case 3: result = s->v; break;
    case 4: result = s->c && !s->z; break;
    case 5: result = s->n == s->v; break;
    default: result = s->n == s->v && !s->z;
    }
    return result != (condition & 1);
}

static inline void jump(Chip *c, u32 address) {
    c->s.r[PC] = address & ~1u;
    c->wait_cycles++;
}

static inline void jump_or_return(Chip *c, u32 address) {
    if (c->cpu.exception && address >> 28 == 15) leave(c, address);
    else jump(c, address);
}

// SIO answers at once, and the peripheral bus is slower than memory.
static inline u32 load(Chip *c, u32 address, u32 size) {
    if (address & (size - 1)) return hard_fault(c, address), 0;
    c->wait_cycles += address >> 28 == 0xD ? 0 : address >> 28 == 4 ? 3 : 1;
    return bus_read(c, address, size);
}

static inline void store(Chip *c, u32 address, u32 size, u32 value) {
    if (address & (size - 1)) return hard_fault(c, address);
    c->wait_cycles += address >> 28 == 0xD ? 0 : address >> 28 == 4 ? 4 : 1;
    bus_write(c, address, size, value);
}

static inline u32 load_many(Chip *c, u32 address, u32 list) {
    for (; list; list &= list - 1, address += 4) c->s.r[__builtin_ctz(list)] = load(c, address, 4);
    return address;
}

static inline u32 store_many(Chip *c, u32 address, u32 list) {
    for (; list; list &= list - 1, address += 4) store(c, address, 4, c->s.r[__builtin_ctz(list)]);
    return address;
}

static inline void calculate(Chip *c, u32 operation, u32 *d, u32 m) {
    switch (operation) {
    case 0: *d = nz(c, *d & m); break;
    case 1: *d = nz(c, *d ^ m); break;
    case 2: *d = shift(c, LSL, *d, m & 255); break;
    case 3: *d = shift(c, LSR, *d, m & 255); break;
    case 4: *d = shift(c, ASR, *d, m & 255); break;
    case 5: *d = add(c, *d, m, c->s.c); break;
    case 6: *d = add(c, *d, ~m, c->s.c); break;
    case 7: *d = shift(c, ROR, *d, m & 255); break;
    case 8: nz(c, *d & m); break;
    case 9: *d = subtract(c, 0, m); break;
    case 10: subtract(c, *d, m); break;
    case 11: add(c, *d, m, 0); break;
    case 12: *d = nz(c, *d | m); break;
    case 13: *d = nz(c, *d * m); break;
    case 14: *d = nz(c, *d & ~m); break;
    default: *d = nz(c, ~m);
    }
}

// ADD, CMP, MOV, BX and BLX, on any register.
static inline void use_high_registers(Chip *c, u32 op) {
    u32 *r = c->s.r, d = (op & 7) | (op >> 4 & 8), m = FIELD(op, 3, 4);
    u32 left = r[d] + (d == PC ? 2 : 0), right = r[m] + (m == PC ? 2 : 0), kind = FIELD(op, 8, 2);
    u32 result = kind == 0 ? left + right : right;
    if (kind == 1) subtract(c, left, right);
    else if (kind == 3 && op & BIT(7)) r[LR] = r[PC] | 1, jump(c, right);
    else if (kind == 3) jump_or_return(c, right);
    else if (d == PC) jump(c, result);
    else r[d] = d == SP ? result & ~3u : result;
}

static inline void transfer_at(Chip *c, u32 operation, u32 *t, u32 address) {
    switch (operation) {
    case 0: store(c, address, 4, *t); break;
    case 1: store(c, address, 2, *t); break;
    case 2: store(c, address, 1, *t); break;
    case 3: *t = (int8_t)load(c, address, 1); break;
    case 4: *t = load(c, address, 4); break;
    case 5: *t = load(c, address, 2); break;
    case 6: *t = load(c, address, 1); break;
    default: *t = (int16_t)load(c, address, 2);
    }
}

static void hint(Chip *c, u32 which) {
    enum { WFE = 2, WFI = 3, SEV = 4 };
    Cpu *cpu = &c->cpu;
    if (which == SEV) cpu->event = true;
    if (which != WFE && which != WFI) return;
    c->wait_cycles++;
    cpu->wakes_on_event = which == WFE;
    if (which == WFE && cpu->event) cpu->event = false;
    else set_asleep(c, true);
}

static inline void miscellaneous(Chip *c, u32 op) {
    u32 *r = c->s.r, *d = &r[op & 7], m = r[op >> 3 & 7], form = FIELD(op, 6, 2), list = op & 255;
    switch (FIELD(op, 8, 4)) {
    case 0: r[SP] += op & BIT(7) ? -4 * (op & 127) : 4 * (op & 127); break;
    case 2: *d = form == 0 ? (u32)(int16_t)m : form == 1 ? (u32)(int8_t)m : form == 2 ? (u16)m : (u8)m; break;
    case 5: list |= BIT(LR); // fall through
    case 4: store_many(c, r[SP] -= 4 * __builtin_popcount(list), list); break;
    case 6: c->cpu.primask = FIELD(op, 4, 1), c->cpu.must_look = true; break;
    case 10:
        m = __builtin_bswap32(m);
        *d = form == 0 ? m : form == 1 ? m << 16 | m >> 16 : (u32)((i32)m >> 16);
        break;
    case 12: r[SP] = load_many(c, r[SP], list); break;
    case 13:
        r[SP] = load_many(c, r[SP], list) + 4;
        jump_or_return(c, load(c, r[SP] - 4, 4));
        break;
    case 15: hint(c, FIELD(op, 4, 4)); break;
    default: hard_fault(c, r[PC] - 2);
    }
}

enum { MSP = 8, PSP = 9, PRIMASK = 16, CONTROL = 20 };

static u32 *special_register(Chip *c, u32 which) {
    if (which == PRIMASK) return &c->cpu.primask;
    if (which == CONTROL) return &c->cpu.control;
    return (which == PSP) == c->cpu.on_process_stack ? &c->s.r[SP] : &c->cpu.other_sp;
}

// BL, MSR, MRS and the barriers.
static inline void two_halfwords(Chip *c, u32 op) {
    u32 *r = c->s.r, second = bus_read(c, r[PC], 2), which = second & 255;
    r[PC] += 2;
    c->wait_cycles += 2;
    if ((second & 0xD000) == 0xD000) {
        u32 sign = FIELD(op, 10, 1), i1 = FIELD(~second, 13, 1) ^ sign, i2 = FIELD(~second, 11, 1) ^ sign;
        r[LR] = r[PC] | 1;
        r[PC] += -sign << 24 | i1 << 23 | i2 << 22 | (op & 0x3FF) << 12 | (second & 0x7FF) << 1;
    } else if ((op & 0xFFF0) == 0xF380) {
        if (which < 4) set_flags(c, r[op & 15]);
        if (which >= MSP) *special_register(c, which) = r[op & 15] & (which == PRIMASK ? 1 : ~0u);
        if (which == CONTROL && !c->cpu.exception) use_process_stack(c, c->cpu.control & 2);
        c->cpu.must_look = true;
    } else if (op == 0xF3EF) {
        u32 psr = (which & 4 ? 0 : flags(c)) | (which & 1 ? c->cpu.exception : 0);
        r[FIELD(second, 8, 4)] = which < MSP ? psr : *special_register(c, which);
    } else if (op != 0xF3BF) {
        hard_fault(c, r[PC] - 4);
    }
}

static inline void execute(Chip *c) {
    u32 *r = c->s.r, op = bus_read(c, r[PC], 2), ahead = r[PC] + 4;
    u32 *low = &r[op & 7], *high = &r[op >> 8 & 7], middle = r[op >> 3 & 7];
    u32 imm5 = FIELD(op, 6, 5), imm8 = op & 255;
    r[PC] += 2;
    switch (op >> 11) {
    case 0: *low = shift(c, LSL, middle, imm5); break;
    case 1: *low = shift(c, LSR, middle, imm5 ? imm5 : 32); break;
    case 2: *low = shift(c, ASR, middle, imm5 ? imm5 : 32); break;
    case 3: {
        u32 operand = op & BIT(10) ? imm5 & 7 : r[imm5 & 7];
        *low = op & BIT(9) ? subtract(c, middle, operand) : add(c, middle, operand, 0);
        break;
    }
    case 4: *high = nz(c, imm8); break;
    case 5: subtract(c, *high, imm8); break;
    case 6: *high = add(c, *high, imm8, 0); break;
    case 7: *high = subtract(c, *high, imm8); break;
    case 8: op & BIT(10) ? use_high_registers(c, op) : calculate(c, imm5 & 15, low, middle); break;
    case 9: *high = load(c, (ahead & ~3u) + 4 * imm8, 4); break;
    case 10: case 11: transfer_at(c, FIELD(op, 9, 3), low, middle + r[imm5 & 7]); break;
    case 12: store(c, middle + 4 * imm5, 4, *low); break;
    case 13: *low = load(c, middle + 4 * imm5, 4); break;
    case 14: store(c, middle + imm5, 1, *low); break;
    case 15: *low = load(c, middle + imm5, 1); break;
    case 16: store(c, middle + 2 * imm5, 2, *low); break;
    case 17: *low = load(c, middle + 2 * imm5, 2); break;
    case 18: store(c, r[SP] + 4 * imm8, 4, *high); break;
    case 19: *high = load(c, r[SP] + 4 * imm8, 4); break;
    case 20: *high = (ahead & ~3u) + 4 * imm8; break;
    case 21: *high = r[SP] + 4 * imm8; break;
    case 22: case 23: miscellaneous(c, op); break;
    case 24: *high = store_many(c, *high, imm8); break;
    case 25: {
        u32 end = load_many(c, *high, imm8);
        if (!(imm8 & BIT(op >> 8 & 7))) *high = end;
        break;
    }
    case 26: case 27: {
        u32 condition = FIELD(op, 8, 4);
        if (condition == 15) pend(c, BIT(SVCALL));
        else if (condition == 14) hard_fault(c, r[PC] - 2);
        else if (holds(c, condition)) jump(c, ahead + 2 * (int8_t)imm8);
        break;
    }
    case 28: jump(c, ahead + ((i32)(op << 21) >> 20)); break;
    case 30: two_halfwords(c, op); break;
    default: hard_fault(c, r[PC] - 2);
    }
}
