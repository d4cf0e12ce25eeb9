// The microsecond timer and its four alarms.

enum { TIMEHR = 0x08, TIMELR = 0x0C, ALARM0 = 0x10, ARMED = 0x20, TIMERAWH = 0x24, TIMERAWL = 0x28 };
enum { TIMER_INTR = 0x34, TIMER_INTE = 0x38, TIMER_INTF = 0x3C, TIMER_INTS = 0x40, PS_A_US = 1000000 };

static i64 timer_us(Chip *c) { return (c->s.now_ps - c->timer.epoch_ps) / PS_A_US; }

static u32 timer_irqs(Timer *timer) { return (timer->raised & timer->enabled) | timer->forced; }

static void timer_signal(Chip *c) {
    for (int i = 0; i < 4; i++) set_irq(c, IRQ_TIMER + i, timer_irqs(&c->timer) & BIT(i));
}

static void timer_reset(Chip *c) {
    c->timer = (Timer){.epoch_ps = c->s.now_ps};
    timer_signal(c);
}

static void timer_advance(Chip *c) {
    Timer *timer = &c->timer;
    for (u32 left = timer->armed; left; left &= left - 1) {
        int i = __builtin_ctz(left);
        if (timer->due_ps[i] > c->s.now_ps) {
            expect_event(c, timer->due_ps[i]);
        } else {
            timer->armed &= ~BIT(i);
            timer->raised |= BIT(i);
            timer_signal(c);
        }
    }
}

static u32 timer_read(Chip *c, u32 offset) {
    Timer *timer = &c->timer;
    switch (offset) {
    case TIMEHR: return timer->latched_high;
    case TIMELR: timer->latched_high = timer_us(c) >> 32; // fall through
    case TIMERAWL: return timer_us(c);
    case TIMERAWH: return timer_us(c) >> 32;
    case ARMED: return timer->armed;
    case TIMER_INTR: return timer->raised;
    case TIMER_INTE: return timer->enabled;
    case TIMER_INTF: return timer->forced;
    case TIMER_INTS: return timer_irqs(timer);
    default: return offset - ALARM0 < 16 ? timer->alarm[(offset - ALARM0) / 4] : 0;
    }
}

static void timer_write(Chip *c, u32 offset, u32 value, u32 written) {
    Timer *timer = &c->timer;
    if (offset - ALARM0 < 16) {
        int i = (offset - ALARM0) / 4;
        i64 due_us = timer_us(c) + (u32)(value - timer_us(c)); // only the low word is compared
        timer->alarm[i] = value;
        timer->armed |= BIT(i);
        expect_event(c, timer->due_ps[i] = timer->epoch_ps + due_us * PS_A_US);
    }
    if (offset == ARMED) timer->armed &= ~written;
    if (offset == TIMER_INTR) timer->raised &= ~written;
    if (offset == TIMER_INTE) timer->enabled = value & 15;
    if (offset == TIMER_INTF) timer->forced = value & 15;
    timer_signal(c);
}
