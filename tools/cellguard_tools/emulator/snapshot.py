"""Booting the emulator takes most of a second; forking a booted one takes none. Not for users' commands."""

import multiprocessing
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TypeVar

from cellguard_tools.errors import UserError

Result = TypeVar("Result")


def in_a_copy(experiment: Callable[[], Result]) -> Result:
    """Run `experiment` in a copy of this process, so that the emulators it uses are left as they were."""
    if "fork" not in multiprocessing.get_all_start_methods():
        raise UserError("copying a running emulator needs Linux or macOS")

    def run(connection: Connection) -> None:
        try:
            connection.send((True, experiment()))
        except Exception:
            connection.send((False, traceback.format_exc()))

    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=run, args=(theirs,))
    process.start()
    theirs.close()
    succeeded, result = ours.recv()
    process.join()
    if not succeeded:
        raise RuntimeError(f"the experiment failed:\n{result}")
    answer: Result = result
    return answer
