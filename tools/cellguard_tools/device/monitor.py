"""`cellguard monitor`: a board's voltages, current, gates and events, live."""

import argparse
import contextlib
import time

from cellguard.events import Event
from cellguard_tools.device.link import Link
from cellguard_tools.device.ports import LinkError, add_port_argument
from cellguard_tools.device.view import View, add_view_arguments
from cellguard_tools.report import words

_POLL_S = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_argument(parser)
    add_view_arguments(parser)
    parser.add_argument("--log", action="store_true", help="print the board's stored event log, and stop")


def run(args: argparse.Namespace) -> int:
    view = View(args)
    with Link(args.port) as link:
        if args.log:
            print("\n".join(map(log_line, link.logged_events())))
        else:
            with view, contextlib.suppress(KeyboardInterrupt):
                _follow(link, view)
    return 0


def log_line(event: Event) -> str:
    """The log outlives a change of part, so it gives the readings, and quotes no thresholds."""
    details = event.cause or (
        f"cell {words.cell_volts(event.cell_mv)}, vm {words.volts(event.vm_mv)}, "
        f"sense {words.volts(event.sense_mv)}"
    )
    return (
        f"start {event.boot}, {words.clock(event.time_us)[:-3]}  {words.state_name(event.state)}: {details}"
    )


def _follow(link: Link, view: View) -> None:
    last_seen = None  # the latest line of the log
    while not view.finished:
        try:
            last_seen = _introduce(link, view, last_seen)
            link.start_stream(view.period_ms)
            while not view.finished:
                if item := link.receive(_POLL_S):
                    last_seen = log_line(item) if isinstance(item, Event) else last_seen
                    view.show(item)
        except LinkError as error:
            view.say(f"Waiting: {error}.")
            _wait_for_board(link, view)


def _introduce(link: Link, view: View, last_seen: str | None) -> str:
    """Say what the board is, and what it logged since `last_seen`. Gives the latest line of its log."""
    view.part, status = link.part(), link.status
    view.state = status["state"]
    notes = [f"{status['part'] or 'No part'} on {status['board']} at {link.device}"]
    notes += [] if status["calibrated"] else ["not calibrated"]
    view.say(", ".join([*notes, status["cause"]] if status["cause"] else notes))
    log = [log_line(event) for event in link.logged_events()]
    if last_seen is not None:
        for line in log[log.index(last_seen) + 1 :] if last_seen in log else log:
            view.say(f"Meanwhile: {line}")
    return log[-1] if log else ""


def _wait_for_board(link: Link, view: View) -> None:
    view.stopwatch.lose_track()
    while not view.finished:
        try:
            link.reconnect()
            return
        except LinkError:
            time.sleep(_POLL_S)
