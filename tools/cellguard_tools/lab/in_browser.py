"""The lab with no server: static/worker.js makes one of these in Pyodide."""

import json

from cellguard_tools.lab.conversation import Conversation
from cellguard_tools.lab.shelf import Shelf
from cellguard_tools.lab.visit import PLAY, Visit
from cellguard_tools.lab.web_serial import SerialFeed
from cellguard_tools.parts import load_part


class InBrowser(Conversation):
    def __init__(self, has_serial: bool) -> None:
        self.port = SerialFeed()
        super().__init__(Visit(Shelf(load_part("DW01H")), self.port if has_serial else None, PLAY))

    def tick(self) -> list[str]:
        text = self.port.commands()
        return super().tick() + ([json.dumps({"type": "write", "text": text})] if text else [])
