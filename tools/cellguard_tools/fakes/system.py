"""MicroPython's `time`, `sys`, `select`, `gc` and `micropython` modules, in virtual time."""

from types import SimpleNamespace
from typing import Any

from cellguard.compat import TICKS_MASK
from cellguard_tools.fakes.chip import Chip
from cellguard_tools.fakes.cpu import Cpu
from cellguard_tools.fakes.serial import Stdout

_POLLIN, _POLLOUT = 1, 4
_FREE_BYTES = 150_000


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
    chip: Chip, stdout: Stdout, modules: dict[str, Any], ticks_start_us: int
) -> dict[str, Any]:
    cpu, port, output = chip.cpu, chip.port, chip.output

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
            ready = port.to_board if self._registered[1] == _POLLIN else output.writable()
            return [self._registered] if ready else []

        ipoll = poll

    return {
        "time": _time_module(cpu, ticks_start_us),
        "sys": SimpleNamespace(
            modules=modules,
            stdin=SimpleNamespace(buffer=SimpleNamespace(read=read), read=lambda count: read(count).decode()),
            stdout=SimpleNamespace(write=stdout.write, buffer=SimpleNamespace(write=stdout.write_bytes)),
        ),
        "select": SimpleNamespace(poll=Poll, POLLIN=_POLLIN, POLLOUT=_POLLOUT),
        "gc": SimpleNamespace(
            collect=lambda: cpu.stall(chip.collection_us, masked=False),
            mem_free=lambda: _FREE_BYTES,
            threshold=lambda size=-1: None,
        ),
        "micropython": SimpleNamespace(
            const=lambda value: value,
            native=lambda function: function,
            schedule=lambda function, argument: cpu.interrupt(lambda: function(argument), hard=False),
            alloc_emergency_exception_buf=lambda size: None,
        ),
    }
