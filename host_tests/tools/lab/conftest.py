import asyncio
import os
import shutil
import threading

import pytest

from cellguard_tools.lab.server import Lab
from cellguard_tools.lab.shelf import Shelf
from cellguard_tools.parts import load_part

PATIENCE_MS = 12_000  # only a failing test waits this long
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Served:
    """A lab on a loopback port, in a thread of its own. `said` is what it told the terminal."""

    def __init__(self, shelf, board):
        self.said = []
        self.lab = Lab(shelf, board, self.said.append)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.url = asyncio.run_coroutine_threadsafe(self.lab.start(0), self._loop).result()

    def stop(self):
        if not self._loop.is_closed():
            asyncio.run_coroutine_threadsafe(self.lab.stop(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


@pytest.fixture
def serve():
    labs = []

    def start(shelf=None, board=None):
        labs.append(Served(shelf or Shelf(load_part("DW01H")), board))
        return labs[-1]

    yield start
    for lab in labs:
        lab.stop()


@pytest.fixture(scope="module")
def chromium():
    """Not kept for the session: Playwright's event loop would be in the way of other modules' own."""
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        pytest.skip("there is no chromium on PATH: install it to test the lab's page")
    api = pytest.importorskip("playwright.sync_api", reason="playwright, of the test extra, is not installed")
    api.expect.set_options(timeout=PATIENCE_MS)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.path.abspath(path), args=OFFLINE_FLAGS)
        yield browser.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
        browser.close()


@pytest.fixture
def visit(chromium, serve):
    """Open a lab's page. A script error, or a request to any other server, fails the test."""
    pages, problems = [], []

    def open_page(served=None):
        url = (served or serve()).url
        page = chromium.new_page()
        pages.append(page)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", problems.append)
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("request", lambda request: url in request.url or problems.append(request.url))
        page.goto(url)
        page.wait_for_selector(".bench")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not problems
