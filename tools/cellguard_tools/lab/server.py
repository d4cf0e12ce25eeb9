"""The web server: the page's files and one WebSocket a tab, for this machine's own browser only."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler

from cellguard_tools.errors import UserError
from cellguard_tools.lab.board import BoardFeed
from cellguard_tools.lab.conversation import FRAME_S, Conversation
from cellguard_tools.lab.shelf import Shelf
from cellguard_tools.lab.visit import Visit
from cellguard_tools.userfiles import LARGEST_TOML_BYTES

LOOPBACK = "127.0.0.1"
LONGEST_REQUEST_BYTES = 7 * LARGEST_TOML_BYTES  # JSON takes up to six bytes for each of a file's
MOST_TABS = 8
RELOAD_S = 5.0  # how long the last tab has to come back

_PAGE_DIR = Path(__file__).parent / "page"
# Not guessed from the system, whose table may call a module plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Lab:
    """`say` is told, in a line for the terminal, when tabs come and go."""

    def __init__(self, shelf: Shelf, board: BoardFeed | None, say: Callable[[str], None]) -> None:
        self.tabs: set[web.WebSocketResponse] = set()
        self._shelf, self._board, self._say = shelf, board, say
        self._files = {path.name: path for path in _PAGE_DIR.iterdir() if path.suffix in _TYPES}
        self._hosts: set[str] = set()
        self._left_at: float | None = None
        self._stopping = False
        app = web.Application(middlewares=[self._guard], client_max_size=1024)
        app.add_routes([web.get("/socket", self._socket), web.get("/{name:[^/]*}", self._file)])
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)

    async def start(self, port: int) -> str:
        """Listen on this port, or with 0 on a free one, and give the page's address."""
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, LOOPBACK, port).start()
        except OSError as error:
            raise UserError(f"cannot listen on port {port}: choose another --http-port ({error})") from None
        port = self._runner.addresses[0][1]
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
        return f"http://{LOOPBACK}:{port}/"

    async def stop(self) -> None:
        self._stopping = True
        with contextlib.suppress(TimeoutError):  # a frozen tab never answers
            closings = (tab.close(code=WSCloseCode.GOING_AWAY) for tab in self.tabs)
            await asyncio.wait_for(asyncio.gather(*closings), 1)
        await self._runner.cleanup()

    def deserted(self) -> bool:
        """Whether the last tab has closed, and was not just reloading."""
        return not self.tabs and self._left_at is not None and time.monotonic() - self._left_at > RELOAD_S

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Any site can make a browser call this port, and can point its own name at this address."""
        host = request.headers.get("Host", "").lower()
        if host not in self._hosts:
            raise web.HTTPForbidden(text="The lab answers only to 127.0.0.1 and localhost.")
        origin = request.headers.get("Origin")
        if origin != f"http://{host}" and (origin is not None or request.path == "/socket"):
            raise web.HTTPForbidden(text="The lab answers only its own page.")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info["name"] or "index.html")
        if not path:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix], headers=_HEADERS)

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        tab = web.WebSocketResponse(max_msg_size=LONGEST_REQUEST_BYTES, compress=False)
        await tab.prepare(request)
        if len(self.tabs) >= MOST_TABS:
            await tab.close(code=WSCloseCode.TRY_AGAIN_LATER)
            return tab
        self.tabs.add(tab)
        self._say("A tab has opened.")
        try:
            with contextlib.suppress(ConnectionError):
                await _converse(tab, Conversation(Visit(self._shelf, self._board)))
        finally:
            self.tabs.remove(tab)
            self._left_at = time.monotonic()
            if not self._stopping:
                self._say("A tab has closed.")
        return tab


async def _converse(tab: web.WebSocketResponse, conversation: Conversation) -> None:
    """Send frames, and take requests in between."""
    await _send(tab, conversation.greet())
    while not tab.closed:
        due = time.monotonic() + FRAME_S
        await _send(tab, conversation.tick())
        with contextlib.suppress(TimeoutError):
            await _listen(tab, conversation, due)


async def _listen(tab: web.WebSocketResponse, conversation: Conversation, until: float) -> None:
    left_s = max(until - time.monotonic(), FRAME_S / 10)  # however late, a request gets its turn
    while not tab.closed and left_s > 0:
        message = await tab.receive(left_s)
        if message.type is not WSMsgType.TEXT:
            await tab.close(code=WSCloseCode.UNSUPPORTED_DATA)
            return
        await _send(tab, conversation.hear(message.data))
        left_s = until - time.monotonic()


async def _send(tab: web.WebSocketResponse, messages: list[str]) -> None:
    for message in messages:
        await tab.send_str(message)
