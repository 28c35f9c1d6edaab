"""Keeps changes to the set of devices from crossing each other."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from lab2mqtt.devices.life_cycle import LifeCycle


class Turns:
    """First come, first served. Changes to different devices run side by side."""

    def __init__(self, life: LifeCycle) -> None:
        self._life = life
        self._queue: dict[asyncio.Event, str | None] = {}

    @asynccontextmanager
    async def turn(self, device_id: str | None) -> AsyncIterator[None]:
        """Have one device to oneself, or with None all of them."""
        earlier = [
            done
            for done, other in self._queue.items()
            if None in (other, device_id) or other == device_id
        ]
        self._queue[own := asyncio.Event()] = device_id
        try:
            for done in earlier:
                await done.wait()
            self._life.require_open()
            yield
        finally:
            del self._queue[own]
            own.set()

    @asynccontextmanager
    async def change(self, device_id: str | None) -> AsyncIterator[None]:
        """A turn that a stop waits for, once it has begun."""
        async with self.turn(device_id):
            self._life.protect()
            yield
