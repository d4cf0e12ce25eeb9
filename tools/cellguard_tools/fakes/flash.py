"""A filesystem with littlefs's promises: a file changes when it is closed, and a rename is one step."""

import errno
import io
from collections.abc import Callable
from types import SimpleNamespace
from typing import IO, Any

from cellguard_tools.fakes.cpu import Cpu

_IS_FILE = 0x8000


class _LostIfLeftOpen:
    def __del__(self) -> None:
        pass  # CPython would close the file, and so write to flash, at a moment of its own choosing


class _TextFile(_LostIfLeftOpen, io.TextIOWrapper):
    pass


class Flash:
    """`files` is by path, with no leading slash. `on_write` is told of each change just before it lands."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self.files = files
        self.write_us = 5_000  # with interrupts masked; an erase can take 400 ms
        self.open_us = 0  # to find a file
        self.full = False
        self.on_write: Callable[[str], None] = lambda path: None

    def os_module(self, cpu: Cpu) -> SimpleNamespace:
        def stat(path: str) -> tuple[int, ...]:
            cpu.read_flash(self.open_us)
            return _IS_FILE, 0, 0, 0, 0, 0, len(self._content(path)), 0, 0, 0

        def rename(old: str, new: str) -> None:
            content = self._content(old)
            self._change(cpu, new, content)
            del self.files[old.lstrip("/")]

        return SimpleNamespace(
            stat=stat,
            listdir=lambda: sorted({path.split("/")[0] for path in self.files}),
            remove=lambda path: self._change(cpu, path, None),
            rename=rename,
        )

    def open(self, cpu: Cpu, path: str, mode: str = "r") -> IO[Any]:
        change = self._change
        cpu.read_flash(self.open_us)
        if "r" not in mode and path.lstrip("/") not in self.files:
            change(cpu, path, b"")

        class File(_LostIfLeftOpen, io.BytesIO):
            def close(self) -> None:
                content = None if self.closed or "r" in mode else self.getvalue()
                super().close()
                if content is not None:
                    change(cpu, path, content)

        file = File(b"" if "w" in mode else self._content(path))
        file.seek(0, io.SEEK_END if "a" in mode else io.SEEK_SET)
        return file if "b" in mode else _TextFile(file, "utf-8", newline="")

    def _content(self, path: str) -> bytes:
        if path.lstrip("/") not in self.files:
            raise OSError(errno.ENOENT, "ENOENT")
        return self.files[path.lstrip("/")]

    def _change(self, cpu: Cpu, path: str, content: bytes | None) -> None:
        if content is None:
            self._content(path)
        elif self.full:
            raise OSError(errno.ENOSPC, "ENOSPC")
        name = path.lstrip("/")
        if cpu.alive:
            self.on_write(name)
        cpu.stall(self.write_us, masked=True)
        if content is None:
            del self.files[name]
        else:
            self.files[name] = content
