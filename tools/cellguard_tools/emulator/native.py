"""Compiles the C in `silicon/` on first use, and keeps the library in the user's cache."""

import ctypes
import functools
import hashlib
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

from cellguard_tools.errors import UserError

_SOURCE = Path(__file__).with_name("silicon")
_FLAGS = ("-O2", "-shared", "-fPIC", "-std=gnu11")
# The system's compiler is the quicker. The other comes from pip, with the `verify` extra.
_COMPILERS = (("cc",), (sys.executable, "-m", "ziglang", "cc"))


@functools.cache
def library() -> ctypes.PyDLL:
    digest = hashlib.sha256(repr((_FLAGS, sys.platform, platform.machine())).encode())
    for file in sorted(_SOURCE.glob("*.[ch]")):
        digest.update(file.read_bytes())
    suffix = ".dll" if sys.platform == "win32" else ".so"
    path = Path.home() / ".cache" / "cellguard" / f"rp2040-{digest.hexdigest()[:16]}{suffix}"
    try:
        if not path.exists():
            _compile(path)
        return ctypes.PyDLL(str(path))
    except OSError as error:
        raise UserError(f"cannot keep or load the emulator's core at {path}: {error}") from error


def _compile(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    complaints = []
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        built = Path(folder, path.name)
        for compiler in _COMPILERS:
            command = [*compiler, *_FLAGS, "-o", str(built), str(_SOURCE / "chip.c")]
            try:
                result = subprocess.run(command, capture_output=True, text=True, errors="replace")
            except FileNotFoundError:
                continue
            if result.returncode == 0:
                if not path.exists():  # another process may have got there first, and loaded it
                    os.replace(built, path)
                return
            complaints.append(result.stderr.strip())
    raise UserError(
        "\n".join(["the emulator needs a C compiler: `pip install ziglang` gives one", *complaints])
    )
