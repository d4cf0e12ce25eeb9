"""Where the firmware and the board folders are, in a checkout and in an installed wheel."""

from pathlib import Path

import cellguard

_HERE = Path(__file__).parent
# A wheel carries its own copy; in a checkout, editable installs included, the files are the live ones.
_ROOT = _HERE / "_data" if (_HERE / "_data").is_dir() else _HERE.parents[1]

BOARDS_DIR = _ROOT / "boards"
SCRIPTS_DIR = _ROOT / "firmware"  # boot.py and main.py
PACKAGE_DIR = Path(cellguard.__file__).parent
