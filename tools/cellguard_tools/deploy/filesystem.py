"""The littlefs filesystem as MicroPython lays it out in an RP2 board's flash."""

from collections.abc import Mapping
from pathlib import PurePosixPath

from littlefs import LittleFS, UserContext

BLOCK_BYTES = 4096
PICO_OFFSET = 0xA0000  # in flash, with the stock RPI_PICO image
PICO_BLOCKS = 352
_DISK_VERSION = 0x20000  # 2.0, which every MicroPython mounts


def _littlefs(context: UserContext, blocks: int, disk_version: int = 0) -> LittleFS:
    return LittleFS(
        context=context,
        mount=False,
        block_size=BLOCK_BYTES,
        block_count=blocks,
        prog_size=256,
        disk_version=disk_version,
    )


def pack(files: Mapping[str, bytes], blocks: int = PICO_BLOCKS) -> bytes:
    """A filesystem image that holds `files`, keyed by their paths."""
    context = UserContext(buffsize=BLOCK_BYTES * blocks)
    filesystem = _littlefs(context, blocks, _DISK_VERSION)
    filesystem.format()
    filesystem.mount()
    for name, content in files.items():
        filesystem.makedirs(str(PurePosixPath("/", name).parent), exist_ok=True)
        with filesystem.open(name, "wb") as file:
            file.write(content)
    filesystem.unmount()
    return bytes(context.buffer)


def unpack(image: bytes) -> dict[str, bytes]:
    """The files in a filesystem image."""
    filesystem = _littlefs(UserContext(buffer=bytearray(image)), len(image) // BLOCK_BYTES)
    filesystem.mount()
    files = {}
    for folder, _, names in filesystem.walk("/"):
        for name in names:
            path = str(PurePosixPath(folder, name))
            with filesystem.open(path, "rb") as file:
                files[path.lstrip("/")] = file.read()
    return files
