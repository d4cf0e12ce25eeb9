"""Protect beside asyncio tasks: one reports each second, another wakes on a trip. Copy this as main.py."""

import asyncio

import cellguard
from cellguard.events import Event

tripped = asyncio.Event()


def notice(event: Event) -> None:
    # `poll` calls this, not an interrupt, so it may use asyncio.
    if event.faults and "stopped" not in event.faults:
        tripped.set()


async def report() -> None:
    while True:
        await asyncio.sleep(1)
        print("cell:", guard.status()["cell_mv"], "mV")


async def raise_alarm() -> None:
    while True:
        await tripped.wait()
        tripped.clear()
        print("tripped:", ", ".join(guard.events()[-1].faults))


async def poll() -> None:
    while True:
        guard.poll()
        await asyncio.sleep_ms(20)


async def main() -> None:
    await asyncio.gather(poll(), report(), raise_alarm())


guard = cellguard.start(on_event=notice)
try:
    asyncio.run(main())
finally:
    guard.stop()
