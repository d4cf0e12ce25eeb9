"""MicroPython's `time`, `sys`, `select`, `gc` and `micropython` modules, in virtual time."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

from cellguard.protector import TICKS_MASK
from cellguard_tools.fakes.cpu import Cpu

_POLLIN, _POLLOUT = 1, 4
_BLOCKED_WRITE_US = 500_000  # MicroPython's patience with a USB host that does not read
_COLLECTION_US = 20_000
_FREE_BYTES = 150_000


@dataclass
class SerialPort:
    to_board: bytearray = field(default_factory=bytearray)
    from_board: bytearray = field(default_factory=bytearray)
    host_reads: bool = True


def _time_module(cpu: Cpu, ticks_start_us: int) -> SimpleNamespace:
    uptime_us = cpu.uptime_us
    half = (TICKS_MASK + 1) // 2
    return SimpleNamespace(
        ticks_us=lambda: (uptime_us() + ticks_start_us) & TICKS_MASK,
        ticks_ms=lambda: uptime_us() // 1000 & TICKS_MASK,
        ticks_add=lambda ticks, delta: (ticks + delta) & TICKS_MASK,
        ticks_diff=lambda end, start: ((end - start + half) & TICKS_MASK) - half,
        time=lambda: uptime_us() // 1_000_000,
        sleep=lambda seconds: cpu.sleep(round(seconds * 1e6)),
        sleep_ms=lambda ms: cpu.sleep(ms * 1000),
        sleep_us=cpu.sleep,
    )


def system_modules(
    cpu: Cpu, port: SerialPort, modules: dict[str, Any], ticks_start_us: int
) -> dict[str, Any]:
    def write(text: str) -> int:
        cpu.spend(0)
        if not port.host_reads:
            cpu.sleep(_BLOCKED_WRITE_US)
            return 0
        port.from_board.extend(text.replace("\n", "\r\n").encode())
        return len(text)

    def read(count: int) -> bytes:
        while len(port.to_board) < count:
            cpu.sleep(1000)
        data = bytes(port.to_board[:count])
        del port.to_board[:count]
        return data

    class Poll:
        def register(self, stream: object, events: int) -> None:
            self._registered = stream, events

        def poll(self, _timeout_ms: int = 0) -> list[tuple[object, int]]:
            ready = port.to_board if self._registered[1] == _POLLIN else port.host_reads
            return [self._registered] if ready else []

        ipoll = poll

    return {
        "time": _time_module(cpu, ticks_start_us),
        "sys": SimpleNamespace(
            modules=modules,
            stdin=SimpleNamespace(buffer=SimpleNamespace(read=read), read=lambda count: read(count).decode()),
            stdout=SimpleNamespace(write=write),
        ),
        "select": SimpleNamespace(poll=Poll, POLLIN=_POLLIN, POLLOUT=_POLLOUT),
        "gc": SimpleNamespace(
            collect=lambda: cpu.stall(_COLLECTION_US, masked=False), mem_free=lambda: _FREE_BYTES
        ),
        "micropython": SimpleNamespace(
            const=lambda value: value,
            native=lambda function: function,
            schedule=lambda function, argument: cpu.interrupt(lambda: function(argument), hard=False),
            alloc_emergency_exception_buf=lambda size: None,
        ),
    }
