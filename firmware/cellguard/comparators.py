"""Comparators that never blink, with a timer behind each transition: `Protector.step` for an ADC.

`pack` turns transitions into a table of integers. `compare`, which MicroPython compiles to machine code,
takes every block of readings through the rows that are armed. Python is needed only when the state changes.

Noise is forgiven by credit. A row's timer starts with a full credit of six times the noise. A block that
misses a condition costs what it missed by, and one that meets it pays back its margin. The timer stops when
the credit is gone, and can end only while it is full. So a real dip stops it in two blocks, while noise
neither stops it nor shifts the threshold.
"""

from array import array

from cellguard.compat import const, micropython, ptr16, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from cellguard.drivers.interface import Driver
    from cellguard.scale import Scale
    from cellguard.transition import Condition, Transition

# A board's own state bits begin above the IC's.
DOUBT = const(1 << 12)  # a row that sets this does so while its timer runs, and for that pass alone
_ALWAYS = const(1 << 29)

# The table begins with these words.
STATE = const(0)
SOONEST_US = const(1)  # until the first of the running timers ends
_BLOCK_US = const(2)
_ARMED_IN = const(3)  # the state for which the armed rows are linked
_FIRST_ARMED = const(4)
_LAST_ROW = const(5)
# Then come the rows.
_NEXT_ARMED = const(0)
_PREVIOUS = const(1)
_END = const(2)
_WITHIN = const(3)
_UNLESS = const(4)
_SETS = const(5)
_CLEARS = const(6)
_DELAY_US = const(7)
_SINCE_US = const(8)
_CREDIT = const(9)
_CONDITIONS = const(10)  # each is a slot and its weight, another slot and its weight, and a bias
_CONDITION_WORDS = const(5)

# A margin is in these units. It is summed modulo 2**30 around _ZERO, as a 64-bit port loads words unsigned.
_NOISE = const(1 << 14)
_ZERO = const(1 << 29)
_MASK = const(0x3FFFFFFF)  # the tick counters wrap here too
_DISARMED = const(0)
_IDLE = const(1)
_FULL_CREDIT = const(6 * _NOISE)
_MOST_COST = const(4 * _NOISE)  # of one block, so that a single stray never stops a timer
_FULL_COUNT = const(1 << 15)


def pack(
    rows: "Sequence[Transition]", state: int, scales: "Sequence[Scale]", driver: "Driver"
) -> "array[int]":
    """scales: those of cell, vm and sense."""
    words = [state, 0, driver.block_us, 0, 0, 0]
    for row in rows:
        previous, words[_LAST_ROW] = words[_LAST_ROW], len(words)
        end = len(words) + _CONDITIONS + _CONDITION_WORDS * len(row.conditions)
        words += [
            0,
            previous,
            end,
            row.within or _ALWAYS,
            row.unless,
            row.sets,
            row.clears,
            row.delay_us,
            0,
            0,
        ]
        for condition in row.conditions:
            words += [word & _MASK for word in _comparator(condition, scales, driver)]
    return array("I", words)


def _comparator(condition: "Condition", scales: "Sequence[Scale]", driver: "Driver") -> "list[int]":
    """A weighted sum of one or two inputs, which is _ZERO or more while the condition holds."""
    signal, relation, level_mv = condition
    side = 1 if relation(1, 0) else -1
    edge_mv = level_mv + side * (-0.5 if relation(0, 0) else 0.5)  # as if readings were whole millivolts
    shares = signal(1, 0, 0), signal(0, 1, 0), signal(0, 0, 1)
    steps_mv = [share * scale.span_mv / _FULL_COUNT for share, scale in zip(shares, scales)]
    noise_mv = sum((step * counts) ** 2 for step, counts in zip(steps_mv, driver.noise_counts)) ** 0.5
    weights = [round(side * _NOISE * step / noise_mv) for step in steps_mv]
    total = sum(map(abs, weights))
    at_zero_mv = signal(*(scale.to_uv(0) / 1000 for scale in scales))
    bias = round(side * (at_zero_mv - edge_mv) * total / sum(map(abs, steps_mv)))
    reach = total * _FULL_COUNT + _FULL_CREDIT  # a level that is out of range stays so, and fits
    terms = [term for term in zip(driver.slots, weights) if term[1]]
    first, second = terms if len(terms) > 1 else terms + [(0, 0)]
    return list(first + second) + [_ZERO + max(-reach, min(reach, bias))]


@micropython.viper
def compare(table: ptr32, counts: ptr16, look_back: object, now_us: int) -> int:
    """Take the blocks since the last call through the table, and return the state that they lead to.

    `counts` holds the newest block. `look_back()` puts the older ones behind it, and says how many there are
    in all. Most ticks find that no condition holds in the newest, and so never need them.
    """
    state = table[STATE] | _ALWAYS
    if state != table[_ARMED_IN]:
        _arm(table, state)
    table[SOONEST_US] = _MASK
    blocks = 0
    row = table[_FIRST_ARMED]
    while row:
        at = row + _CONDITIONS
        credit = table[row + _CREDIT]
        if credit == _IDLE:
            end = table[row + _END]
            while at < end:
                total = counts[table[at]] * table[at + 1] + counts[table[at + 2]] * table[at + 3]
                if not total + table[at + 4] & _ZERO:
                    break
                at += _CONDITION_WORDS
            if at < end:
                row = table[row + _NEXT_ARMED]
                continue
        if credit != _DISARMED and not blocks:
            blocks = int(look_back())  # type: ignore[operator]
        # A row that has just been armed must not judge the blocks from before.
        credit = int(_scan(table, counts, row, blocks if credit != _DISARMED else 1, now_us))
        if credit != _IDLE:
            state |= table[row + _SETS] & DOUBT
            left_us = table[row + _DELAY_US] - (now_us - table[row + _SINCE_US] & _MASK)
            if left_us <= 0 and credit == _FULL_CREDIT:
                state = state - (state & table[row + _CLEARS]) | table[row + _SETS]
            elif left_us > 0 and left_us < table[SOONEST_US]:
                table[SOONEST_US] = left_us
            if state != table[_ARMED_IN]:
                _arm(table, state)
        row = table[row + _NEXT_ARMED]
    state -= state & (_ALWAYS | DOUBT)
    table[STATE] = state
    return int(state)


@micropython.viper
def _scan(table: ptr32, counts: ptr16, row: int, blocks: int, now_us: int) -> int:
    """Stop and start a row's timer as its conditions come and go, and return its credit."""
    least = _FULL_CREDIT
    began = blocks if table[row + _CREDIT] > _IDLE else blocks - 1  # this many blocks before the newest
    at = row + _CONDITIONS
    while at < table[row + _END]:
        slot = table[at]
        weight = table[at + 1]
        other_slot = table[at + 2]
        other_weight = table[at + 3]
        bias = table[at + 4]
        credit = table[row + _CREDIT]
        block = blocks << 2
        while block:
            block -= 4
            margin = (
                counts[block + slot] * weight + counts[block + other_slot] * other_weight + bias & _MASK
            ) - _ZERO
            if credit > _IDLE:
                credit += margin if margin > -_MOST_COST else -_MOST_COST
                if credit > _FULL_CREDIT:
                    credit = _FULL_CREDIT
            elif margin >= 0:
                credit = _FULL_CREDIT
                if block >> 2 < began:
                    began = block >> 2
        if credit < least:
            least = credit if credit > _IDLE else _IDLE
        at += _CONDITION_WORDS
    if began < blocks:
        table[row + _SINCE_US] = now_us - (began + 1) * table[_BLOCK_US] & _MASK
    table[row + _CREDIT] = least
    return least


@micropython.viper
def _arm(table: ptr32, state: int) -> int:
    """Link each row to the next that is armed in this state, and stop the timers of the others."""
    following = 0
    row = table[_LAST_ROW]
    while row:
        table[row + _NEXT_ARMED] = following
        if state & table[row + _UNLESS] or not state & table[row + _WITHIN]:
            table[row + _CREDIT] = _DISARMED
        else:
            following = row
        row = table[row + _PREVIOUS]
    table[_FIRST_ARMED] = following
    table[_ARMED_IN] = state
    return state
