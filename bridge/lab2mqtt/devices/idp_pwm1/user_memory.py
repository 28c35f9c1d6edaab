"""The dimmer's 240 bytes for the user. The caller has the device to itself."""

from collections.abc import Sequence
from contextlib import suppress

from lab2mqtt.devices.link import Link
from lab2mqtt.devices.transaction import Step, write_all
from lab2mqtt.errors import InvalidValueError, NoReplyError, RefusedError

from .protocol import MEMORY_SIZE, Requests
from .wear import Wear


class UserMemory:
    """The pointer is set before every access: it cannot be read, and a restart moves it."""

    def __init__(self, link: Link, requests: Requests, wear: Wear) -> None:
        self._link, self._requests, self._wear = link, requests, wear

    async def read(self, start: int, length: int, field: str = "length") -> list[int]:
        if start + length > MEMORY_SIZE:
            room = f"from address {start} there is room for {MEMORY_SIZE - start}"
            raise InvalidValueError(f"{field} asks for {length} bytes, but {room}", field=field)
        return [await self._read_cell(cell) for cell in range(start, start + length)]

    async def write(self, start: int, values: Sequence[int]) -> int:
        """Returns how many cells had to change."""
        old = await self.read(start, len(values), "bytes")
        pairs = enumerate(zip(old, values, strict=True), start)
        steps = [Step(f"cell {cell}", was, new) for cell, (was, new) in pairs if was != new]
        await write_all(steps, self._write_cell, lambda _, value: value)
        return len(steps)

    async def _point_at(self, cell: int) -> None:
        for _ in range(self._link.attempts):
            with suppress(NoReplyError):
                if await self._link.probe(self._requests.point_at(cell)):
                    return
        raise NoReplyError(f"the dimmer did not confirm the memory address {cell}")

    async def _read_cell(self, cell: int) -> int:
        await self._point_at(cell)
        return await self._link.read(self._requests.read_cell())

    async def _write_cell(self, key: str, value: int) -> None:
        cell = int(key.removeprefix("cell "))
        if await self._read_cell(cell) == value:
            return
        for _ in range(2):
            await self._point_at(cell)
            self._wear.add(other=1)
            with suppress(NoReplyError):
                await self._link.ask(self._requests.write_cell(value))
            if await self._read_cell(cell) == value:
                return
        raise RefusedError(f"the dimmer did not take {value} in {key}")
