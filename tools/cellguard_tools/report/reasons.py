"""Why the protector changed state, and what would release it, in plain words.

Nothing here decides anything: the protector has already acted, and these sentences quote the part's numbers.
"""

from cellguard import protector as ic
from cellguard.events import FAULT_NAMES, Event
from cellguard.parts import NEVER_SLEEPS, Part
from cellguard_tools.report.words import cell_volts, duration, volts

_BITS = [bit for bit, _ in FAULT_NAMES]
_BOARD = ic.SENSOR_FAULT | ic.STOPPED
_OVERLOAD = ic.DISCHARGE_OVERCURRENT | ic.SHORT_CIRCUIT


def why(part: Part, previous_state: int, event: Event) -> str:
    """The reason for the change from `previous_state` to the event's. Pass STOPPED for a start."""
    state = event.state
    if state & _BOARD:
        what = "The readings cannot be trusted" if state & ic.SENSOR_FAULT else "The protector is stopped"
        return f"{what}{f' ({event.cause})' if event.cause else ''}, so both gates are off."
    if previous_state & _BOARD:
        clauses = [_started(part, event)]
        begun = state & (ic.ZERO_VOLT | ic.FIRST_CONNECTION)
    else:
        begun = state & ~previous_state
        ended = previous_state & ~state & ~_replaced_by(begun)
        clauses = [_ended(part, bit, event) for bit in _BITS if ended & bit]
    clauses += [_begun(part, bit, event) for bit in _BITS if begun & bit]
    if state & ~previous_state & ic.ASLEEP:
        clauses.append(f"no charger holds vm ({volts(event.vm_mv)}) down, so the IC sleeps")
    elif previous_state & ~state & ic.ASLEEP and state & ic.OVERDISCHARGE:
        clauses.append(f"vm has been pulled down to {volts(event.vm_mv)}, which wakes the IC")
    text = "; ".join(clauses) or "nothing has changed"
    return _sentence(f"{text} ({event.cause})" if event.cause else text)


def release(part: Part, state: int) -> str:
    """What would end this state on this part; empty for the normal state."""
    return " ".join(_sentence(_release(part, bit)) for bit in _BITS if state & bit)


def _sentence(text: str) -> str:
    return f"{text if text.startswith('vm') else text[0].upper() + text[1:]}."


def _replaced_by(begun: int) -> int:
    """The faults that give way to a graver one on the same gate, and so were not released."""
    replaced = _OVERLOAD | ic.FIRST_CONNECTION if begun & ic.OVERDISCHARGE else 0
    return replaced | ic.CHARGE_OVERCURRENT if begun & ic.OVERCHARGE else replaced


def _started(part: Part, event: Event) -> str:
    start = f"started with the cell at {cell_volts(event.cell_mv)}"
    if event.state & ic.OVERCHARGE:
        return f"{start}, above the {cell_volts(part.overcharge_mv)} limit"
    if event.state & ic.OVERDISCHARGE:
        return f"{start}, below the {cell_volts(part.overdischarge_mv)} limit"
    return start


def _cell(event: Event, relation: str, limit_mv: int) -> str:
    """A cell that has only just crossed a limit reads the same as the limit, and saying so would puzzle."""
    reading, limit = cell_volts(event.cell_mv), cell_volts(limit_mv)
    return f"the cell {'' if reading == limit else f'({reading}) '}{relation} {limit}"


def _begun(part: Part, bit: int, event: Event) -> str:
    if bit == ic.FIRST_CONNECTION:
        return "a freshly connected cell may not discharge yet"
    if bit == ic.ZERO_VOLT and part.zero_volt_charging:
        return f"the cell is too empty to run the IC, and no charger gives it {volts(part.zero_volt_mv)}"
    if bit == ic.ZERO_VOLT:
        return f"{_cell(event, 'is below', part.zero_volt_mv)}, too empty to be charged safely"
    if bit == ic.OVERCHARGE:
        return f"{_cell(event, 'stayed above', part.overcharge_mv)} for {duration(part.overcharge_us)}"
    if bit == ic.OVERDISCHARGE:
        return f"{_cell(event, 'stayed below', part.overdischarge_mv)} for {duration(part.overdischarge_us)}"
    subject, side, limit_mv, delay_us = {
        ic.DISCHARGE_OVERCURRENT: (
            "the load's current",
            "above",
            part.discharge_overcurrent_mv,
            part.discharge_overcurrent_us,
        ),
        ic.SHORT_CIRCUIT: ("a very large current", "above", part.short_circuit_mv, part.short_circuit_us),
        ic.CHARGE_OVERCURRENT: (
            "the charging current",
            "below",
            part.charge_overcurrent_mv,
            part.charge_overcurrent_us or 0,
        ),
    }[bit]
    return (
        f"{subject} held the sense voltage {side} {volts(limit_mv)} for {duration(delay_us)} "
        f"({volts(event.sense_mv)} at the trip)"
    )


def _ended(part: Part, bit: int, event: Event) -> str:
    vm = volts(event.vm_mv)
    if bit == ic.OVERCHARGE and event.vm_mv > part.discharge_overcurrent_mv:
        cell = _cell(event, "is below", part.overcharge_mv)
        return f"vm ({vm}) looks like a load, so it is enough that {cell}"
    if bit == ic.OVERCHARGE:
        return f"{_cell(event, 'has fallen below', part.overcharge_release_mv)}, the release level"
    if bit == ic.OVERDISCHARGE and event.vm_mv <= part.charge_overcurrent_mv:
        cell = _cell(event, "is above", part.overdischarge_mv)
        return f"vm ({vm}) shows a charger, so it is enough that {cell}"
    if bit == ic.OVERDISCHARGE:
        return f"{_cell(event, 'has risen above', part.overdischarge_release_mv)}, the release level"
    if bit == ic.CHARGE_OVERCURRENT:
        return f"vm ({vm}) is back above {volts(part.charge_overcurrent_mv)}: the charger has let go"
    if bit == ic.ZERO_VOLT and part.zero_volt_charging:
        return f"{volts(event.cell_mv - event.vm_mv)} across the pack is enough to turn the charge gate on"
    if bit == ic.ZERO_VOLT:
        return f"{_cell(event, 'has reached', part.zero_volt_mv)} and may be charged"
    cause = "a charger has pulled it down" if event.vm_mv < part.charge_overcurrent_mv else "the load is gone"
    return f"vm ({vm}) is below {volts(_overload_release_mv(part, bit))}: {cause}"


def _overload_release_mv(part: Part, bit: int) -> int:
    early = bit == ic.SHORT_CIRCUIT and part.short_releases_early
    return part.short_circuit_mv if early else part.discharge_overcurrent_mv


def _release(part: Part, bit: int) -> str:
    if bit == ic.OVERCHARGE:
        unplugged = " with the charger removed" if part.charger_holds_overcharge else ""
        return (
            f"charging resumes when the cell falls below {cell_volts(part.overcharge_release_mv)}{unplugged}"
            f", or below {cell_volts(part.overcharge_mv)} with a load attached"
        )
    if bit == ic.OVERDISCHARGE:
        return _overdischarge_release(part)
    if bit & _OVERLOAD:
        limit = volts(_overload_release_mv(part, bit))
        return f"discharging resumes when vm falls below {limit}: remove the load or attach a charger"
    if bit == ic.CHARGE_OVERCURRENT:
        limit = volts(part.charge_overcurrent_mv)
        return f"charging resumes when vm rises above {limit}: remove the charger"
    if bit == ic.ZERO_VOLT and part.zero_volt_charging:
        return f"a charger that gives at least {volts(part.zero_volt_mv)} turns the charge gate on"
    if bit == ic.ZERO_VOLT:
        return f"this part never charges a cell below {cell_volts(part.zero_volt_mv)}"
    return {
        ic.FIRST_CONNECTION: "discharging begins once a charger is attached or vm is shorted to VSS",
        ic.SENSOR_FAULT: "the gates stay off until the readings make sense again: check the wiring",
        ic.STOPPED: "the gates stay off until the protector is started and has valid readings",
    }[bit]


def _overdischarge_release(part: Part) -> str:
    charged = f"discharging resumes when a charger lifts the cell above {cell_volts(part.overdischarge_mv)}"
    level = cell_volts(part.overdischarge_release_mv)
    if part.sleep == NEVER_SLEEPS:
        return f"{charged}, or when the cell recovers to {level} by itself"
    if part.overdischarge_release_mv != part.overdischarge_mv:
        charged += f" ({level} for a charger too weak to pull vm to {volts(part.charge_overcurrent_mv)})"
    return f"{charged}; with no charger this part sleeps, however the cell recovers"
