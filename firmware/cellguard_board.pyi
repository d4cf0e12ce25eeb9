"""The board's wiring. `cellguard build` generates the module itself from the board's file."""

from typing import Any

BOARD: dict[str, Any]
