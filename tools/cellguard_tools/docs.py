"""Refresh the generated tables in Markdown and Python files: `python -m cellguard_tools.docs FILE ...`."""

import pkgutil
import re
import sys
from collections.abc import Sequence
from pathlib import Path

_BLOCK = re.compile(r"((?:<!--|#) generated: (\S+)(?: -->)?\n).*?( *(?:<!--|#) end generated)", re.DOTALL)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the heading."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]))


def refreshed(text: str) -> str:
    """`text` with each marked block filled by the function that its mark names."""

    def filled(block: re.Match[str]) -> str:
        content = pkgutil.resolve_name(block[2])().strip("\n")
        return f"{block[1]}{content}\n{block[3]}"

    return _BLOCK.sub(filled, text)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
