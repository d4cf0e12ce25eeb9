"""`cellguard lab`: serve the page, open it, and end when it is closed."""

import argparse
import asyncio
import contextlib
import os
import threading
import webbrowser

from cellguard_tools import parts
from cellguard_tools.errors import UserError, require
from cellguard_tools.lab.board import BoardFeed
from cellguard_tools.lab.shelf import Shelf, names_a_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parts.add_part_argument(parser, default="DW01H")
    parser.add_argument(
        "--port", help="show the real board on this serial port, as in /dev/ttyACM0, COM3 or auto"
    )
    parser.add_argument(
        "--http-port", type=int, default=0, metavar="N", help="serve the page here (default: any free port)"
    )
    parser.add_argument("--no-browser", action="store_true", help="print the address without opening it")
    parser.add_argument("--stay", action="store_true", help="keep running after the last tab is closed")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.http_port <= 65535:
        raise UserError(f"--http-port: expected a number from 0 to 65535, not {args.http_port}")
    sheet = parts.part_from(args)
    shelf = Shelf(sheet, os.path.abspath(args.part) if names_a_file(args.part) else "")
    require("aiohttp", "lab")
    with BoardFeed(args.port, _say) if args.port is not None else contextlib.nullcontext() as board:
        try:
            asyncio.run(_serve(args, shelf, board))
        except KeyboardInterrupt:
            _say("The lab has stopped.")
    return 0


async def _serve(args: argparse.Namespace, shelf: Shelf, board: BoardFeed | None) -> None:
    from cellguard_tools.lab.server import Lab

    lab = Lab(shelf, board, _say)
    try:
        address = await lab.start(args.http_port)
        _say(f"The lab is at {address}\nTo stop it, {'' if args.stay else 'close its tab or '}press Ctrl-C.")
        if not args.no_browser:  # opening some browsers blocks until they end
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while args.stay or not lab.deserted():
            await asyncio.sleep(0.2)
        _say("The lab has stopped, because its last tab was closed.")
    finally:
        await lab.stop()


def _say(line: str) -> None:
    print(line, flush=True)
