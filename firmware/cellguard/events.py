"""The one event type: a change of state, when it happened and what was measured then."""

from cellguard.states import (
    ASLEEP,
    CHARGE_OFF,
    CHARGE_OVERCURRENT,
    CHARGER_OVERVOLTAGE,
    DISCHARGE_OFF,
    DISCHARGE_OVERCURRENT,
    FIRST_CONNECTION,
    OVERCHARGE,
    OVERDISCHARGE,
    SENSOR_FAULT,
    SHORT_CIRCUIT,
    STOPPED,
    ZERO_VOLT,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FAULT_NAMES = (
    (OVERCHARGE, "overcharge"),
    (OVERDISCHARGE, "overdischarge"),
    (DISCHARGE_OVERCURRENT, "discharge_overcurrent"),
    (SHORT_CIRCUIT, "short_circuit"),
    (CHARGE_OVERCURRENT, "charge_overcurrent"),
    (ZERO_VOLT, "zero_volt"),
    (FIRST_CONNECTION, "first_connection"),
    (SENSOR_FAULT, "sensor_fault"),
    (STOPPED, "stopped"),
    (CHARGER_OVERVOLTAGE, "charger_overvoltage"),
)


def fault_names(state: int) -> "list[str]":
    return [name for bit, name in FAULT_NAMES if state & bit]


def describe(state: int) -> "dict[str, Any]":
    """A state as every JSON output shows it."""
    return {
        "faults": fault_names(state),
        "asleep": bool(state & ASLEEP),
        "charge": not state & CHARGE_OFF,
        "discharge": not state & DISCHARGE_OFF,
    }


class Event:
    """The state after a change, with the readings that led to it.

    `cause` is set where the state alone does not say why: a reset, a stop or a sensor fault.
    `boot` numbers a board's start-ups, since its `time_us` begins again at each; it is 0 on a host.
    """

    def __init__(
        self,
        time_us: int,
        state: int,
        cell_mv: float,
        vm_mv: float,
        sense_mv: float,
        cause: str = "",
        boot: int = 0,
    ) -> None:
        self.time_us = time_us
        self.state = state
        self.cell_mv = cell_mv
        self.vm_mv = vm_mv
        self.sense_mv = sense_mv
        self.cause = cause
        self.boot = boot

    @property
    def time_s(self) -> float:
        return self.time_us / 1_000_000

    @property
    def faults(self) -> "list[str]":
        return fault_names(self.state)

    @property
    def asleep(self) -> bool:
        return bool(self.state & ASLEEP)

    @property
    def charge(self) -> bool:
        return not self.state & CHARGE_OFF

    @property
    def discharge(self) -> bool:
        return not self.state & DISCHARGE_OFF

    def to_dict(self) -> "dict[str, Any]":
        """The fields of the command contract: time_s, faults, asleep, charge and discharge."""
        fields: dict[str, Any] = {"time_s": self.time_s}
        fields.update(describe(self.state))
        return fields

    def __repr__(self) -> str:
        return f"<Event {self.time_s} s {'+'.join(self.faults) or 'normal'}>"
