"""The stock MicroPython image for the Pico. `python -m cellguard_tools.deploy.image` downloads it."""

import hashlib
import os
import sys
import urllib.request
from pathlib import Path

from cellguard_tools.errors import UserError
from cellguard_tools.userfiles import write_atomically

NAME = "RPI_PICO-20260406-v1.28.0.uf2"
URL = f"https://micropython.org/resources/firmware/{NAME}"
SHA256 = "00aedb8431ebea83b470ef909509f16432c5b1b43e8f6eaf015f6f9560bc8152"


def _cached() -> Path:
    return Path.home() / ".cache" / "rp2040py" / NAME


def find_image() -> Path:
    """The file that MICROPYTHON_UF2 names, else the cached one."""
    named = os.environ.get("MICROPYTHON_UF2")
    path = Path(named) if named else _cached()
    if path.is_file():
        return path
    if named:
        raise UserError(f"MICROPYTHON_UF2 names {named}, which is not a file")
    raise UserError(
        "the MicroPython image is missing: run `make image` or `python -m cellguard_tools.deploy.image`, "
        f"or save {URL} as {path}"
    )


def download(url: str, target: Path, sha256: str) -> None:
    """Put the image at `target`, unless the right one is there."""
    if target.is_file() and hashlib.sha256(target.read_bytes()).hexdigest() == sha256:
        return
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            data = response.read()
    except OSError as error:
        raise UserError(f"cannot download {url}: {error}") from error
    if hashlib.sha256(data).hexdigest() != sha256:
        raise UserError(f"{url} does not have the expected SHA-256; nothing was saved")
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, data)


if __name__ == "__main__":
    try:
        download(URL, _cached(), SHA256)
    except UserError as problem:
        sys.exit(str(problem))
    print(f"{_cached()}: SHA-256 checked")
