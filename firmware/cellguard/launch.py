"""Takes a service from stopped to protecting. The board unloads this code afterwards."""

from cellguard import __version__, reset
from cellguard.compat import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from cellguard.service import Service

_BOOT_LOOP = const(3)  # watchdog resets in a row


def launch(service: "Service") -> None:
    """If it cannot, the gates stay off and the service's `cause` says why."""
    log, setup = service.log, service.setup
    if not setup:
        setup.update(version=__version__, board=service.board["name"], reset_cause="")
        setup.update(part=None, calibrated=False, first_connection_lock=False)
    cause = reset.take_cause()
    if cause != "restart":
        setup["reset_cause"] = cause
        log.boot += 1
    log.watchdog_resets = log.watchdog_resets + 1 if cause == "watchdog" else 0
    service.record(cause)
    resume = None
    try:
        resume = _prepare(service)
    except Exception as error:
        service.cause = f"cannot start: {error}"
        service.record(service.cause)
    service.save()  # now, while the gates are still off
    if resume:
        service.cause = resume() or ""


def _prepare(service: "Service") -> "Callable[[], str | None]":
    """Give the service a paused runtime, and return what resumes it."""
    from cellguard import settings, startup, zero

    board, chosen = service.board, settings.load()
    service.setup.update(startup.summary(board, chosen))
    if service.log.watchdog_resets >= _BOOT_LOOP:
        raise RuntimeError("three watchdog resets in a row")
    service.runtime = runtime = startup.build_runtime(board, chosen, service.queue, None, service.hang_ms)
    if part := chosen.part:
        service.load_mv, service.short_us = part.discharge_overcurrent_mv, part.short_circuit_us
        # The check takes 20 ms, which a program on an RP2, whose zero is far better, is spared.
        worth_it = service.hang_ms == 0 or board["driver"] == "esp32"
        if worth_it and board["sense_mohm"] and not service.setup["calibrated"]:
            return lambda: zero.resume_and_check(runtime, part)
    return runtime.resume
