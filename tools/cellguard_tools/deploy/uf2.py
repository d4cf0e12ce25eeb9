"""One drag-and-drop file for a Pico: the stock MicroPython image, followed by a filesystem."""

import re
import struct
from collections.abc import Mapping

from cellguard_tools.deploy import filesystem
from cellguard_tools.deploy.compatibility import check_version
from cellguard_tools.errors import UserError

MAGIC = b"UF2\nWQ]\x9e"
# Magic, flags, address, payload size, block number, block count, family, payload, closing magic.
_BLOCK = struct.Struct("<8s6I476sI")
_CLOSING_MAGIC = 0x0AB16F30
_HAS_FAMILY = 0x2000
_RP2040 = 0xE48BFF56
_FLASH_ADDRESS = 0x10000000
_PAGE_BYTES = 256


def combine(image: bytes, files: Mapping[str, bytes], source: str) -> bytes:
    """`image` is a UF2, and `source` names it in errors."""
    firmware = _firmware(image, source)
    # The boot ROM may skip a part-filled sector that is not the last (erratum RP2040-E14).
    firmware += b"\xff" * (-len(firmware) % filesystem.BLOCK_BYTES)
    # The whole filesystem, since littlefs could take an old block that was left out for a newer one.
    regions = ((0, firmware), (filesystem.PICO_OFFSET, filesystem.pack(files)))
    pages = [
        (_FLASH_ADDRESS + start + at, data[at : at + _PAGE_BYTES])
        for start, data in regions
        for at in range(0, len(data), _PAGE_BYTES)
    ]
    return b"".join(
        _BLOCK.pack(
            MAGIC, _HAS_FAMILY, address, _PAGE_BYTES, number, len(pages), _RP2040, page, _CLOSING_MAGIC
        )
        for number, (address, page) in enumerate(pages)
    )


def _firmware(image: bytes, source: str) -> bytes:
    """What the image puts in flash, checked to be a MicroPython whose filesystem is where ours goes."""
    if not image.startswith(MAGIC) or len(image) % _BLOCK.size:
        raise UserError(f"{source} is not a whole UF2 file")
    wrong_image = UserError(f"{source} is not MicroPython's image for the plain Pico (RPI_PICO)")
    firmware = bytearray()
    for _, _, address, size, _, count, family, payload, _ in _BLOCK.iter_unpack(image):
        if family != _RP2040 or address != _FLASH_ADDRESS + len(firmware):
            raise wrong_image
        if count * _BLOCK.size != len(image):
            raise UserError(f"{source} is not a whole UF2 file")
        firmware += payload[:size]
    version = re.search(rb"MicroPython v(\d+)\.(\d+)", firmware)
    if (
        not version
        or b"Raspberry Pi Pico with RP2040" not in firmware
        or len(firmware) > filesystem.PICO_OFFSET
    ):
        raise wrong_image
    check_version((int(version[1]), int(version[2])), source)
    return bytes(firmware)
