"""Builds a runtime from a board's wiring and the settings. The board unloads this code afterwards."""

from cellguard.drivers import load_driver
from cellguard.parts import DELAYS, Part
from cellguard.protector import OVERCHARGE, OVERDISCHARGE, PULL_DOWN, PULL_NONE, Protector
from cellguard.runtime import Runtime
from cellguard.scale import Scale
from cellguard.sensors import LIVE_MV, OPEN_MV, SensorCheck
from cellguard.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellguard.drivers.interface import Driver
    from cellguard.eventqueue import EventQueue


class _Fields:
    """A part without its methods, which would keep the whole table of parts in memory."""


def _as_sampled(part: Part, driver: "Driver") -> Part:
    """The part with its delays shortened by the time that sampling adds, so that the pins keep them."""
    # A change is seen about a tick late, and a delay that ends between two ticks waits half a tick more.
    lead_us = driver.tick_us * 3 // 2
    sampled: Any = _Fields()
    for field, value in part.to_dict().items():
        setattr(sampled, field, max(0, value - lead_us) if value and field in DELAYS else value)
    if driver.short_cut_by != "tick":
        sampled.short_circuit_us = part.short_circuit_us  # only a backstop: it must never come first
    fields: Part = sampled
    return fields


def _counts(scale: Scale, low_mv: int, high_mv: int) -> "tuple[int, int]":
    """The counts that read from `low_mv` to `high_mv` and are off the rails."""
    return scale.to_count(max(low_mv, scale.low_mv + 1)), scale.to_count(min(high_mv + 1, scale.high_mv)) - 1


def _bands(part: Part, cell: Scale, vm: Scale, sense: Scale) -> "dict[int, tuple[int, ...]]":
    vm_band = _counts(vm, vm.low_mv, OPEN_MV - 1)
    sense_band = _counts(sense, part.charge_overcurrent_mv, part.discharge_overcurrent_mv)
    return {
        pending: _counts(cell, max(low_mv, LIVE_MV), high_mv) + vm_band + sense_band
        for pending, low_mv, high_mv in (
            (0, part.overdischarge_mv, part.overcharge_mv),
            (OVERCHARGE, part.overcharge_mv + 1, cell.high_mv),
            (OVERDISCHARGE, part.zero_volt_mv, part.overdischarge_mv - 1),
        )
    }


def build_runtime(
    board: "dict[str, Any]",
    settings: Settings,
    queue: "EventQueue",
    driver: "Driver | None" = None,
    hang_ms: "int | None" = None,
) -> Runtime:
    """A paused runtime, with the gates off. ValueError if this board cannot be that part."""
    part = settings.part
    if part is None:
        raise ValueError("no part is chosen")
    corrections = settings.corrections(board["name"])
    cell, vm, sense = (
        Scale(board, channel, corrections.get(channel))
        for channel in ("cell", "vm", "sense" if "sense" in board["adc"] else "vm")
    )
    if (
        part.overcharge_mv >= cell.high_mv
        or part.short_circuit_mv >= sense.high_mv
        or part.charge_overcurrent_mv <= max(vm.low_mv, sense.low_mv)
    ):
        raise ValueError("the part has a threshold that this board cannot measure")
    driver = driver or load_driver(board)
    driver.hang_ms = driver.quick_hang_ms if hang_ms == 0 else hang_ms
    runtime = Runtime(
        driver,
        Protector(_as_sampled(part, driver), settings.first_connection_lock, noisy=True, rides_sags=True),
        SensorCheck(part, cell, vm, sense, board["sensor_checks"]),
        queue,
        (cell.span_mv, cell.bias, vm.span_mv, vm.bias, sense.span_mv, sense.bias),
        _bands(part, cell, vm, sense),
        PULL_DOWN if board["idle_pull_down"] else PULL_NONE,
    )
    driver.open(sense.to_count(part.short_circuit_mv + 1), part.short_circuit_us)
    return runtime


def summary(board: "dict[str, Any]", settings: Settings) -> "dict[str, Any]":
    """What the status says of the settings."""
    return {
        "part": settings.part and settings.part.name,
        "first_connection_lock": settings.first_connection_lock,
        "calibrated": all(channel in settings.corrections(board["name"]) for channel in board["adc"]),
    }
