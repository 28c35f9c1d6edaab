"""The dimmer's 240 bytes for the user."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from lab2mqtt.devices.link import DisagreementError, Link
from lab2mqtt.devices.transaction import Transactions, ValueChange
from lab2mqtt.devices.verification import ReadVerifier
from lab2mqtt.errors import InvalidValueError, NoReplyError, RefusedError

from .eeprom import EepromWear
from .protocol import MEMORY_SIZE, DimmerRequests


class UserMemory:
    """Reads and writes the 240 bytes of EEPROM that the dimmer leaves to the user.

    The pointer is set before every access, since it cannot be read and a restart moves it. All
    cells can take 50 s, so the link is held for one at a time, and an off need not wait.
    """

    def __init__(
        self, link: Link, requests: DimmerRequests, wear: EepromWear, transactions: Transactions
    ) -> None:
        self._link, self._requests, self._wear = link, requests, wear
        self._transactions = transactions
        self._in_use = asyncio.Lock()

    async def read(self, start: int, length: int) -> list[int]:
        cells = _cells(start, length, "length")
        async with self._in_use:
            return await self._read_cells(cells)

    async def write(self, start: int, values: Sequence[int]) -> int:
        """Returns how many cells had to change."""
        cells = _cells(start, len(values), "bytes")
        async with self._in_use:
            rows = zip(cells, await self._read_cells(cells), values, strict=True)
            steps = [ValueChange(f"cell {cell}", was, new) for cell, was, new in rows if was != new]
            await self._transactions.write_all(steps, self._write_cell, lambda _, value: value)
        return len(steps)

    async def _read_cells(self, cells: range) -> list[int]:
        values = []
        for cell in cells:
            async with self._link.command():
                values.append(await self._read_cell(cell))
        return values

    async def _point_at(self, cell: int) -> None:
        for _ in range(self._link.attempts):
            with suppress(NoReplyError):
                if await self._link.probe(self._requests.point_at(cell)):
                    return
        raise NoReplyError(f"the dimmer did not confirm the memory address {cell}")

    async def _read_cell(self, cell: int) -> int:
        """Two reads must agree, each behind its own pointer: a restart may come in between."""
        verifier = ReadVerifier[int](lambda _: False)
        while not verifier.has_given_up:
            await self._point_at(cell)
            value = await self._link.read_verified(self._requests.read_cell(), lambda _: True)
            if verifier.accepts(value):
                return value
        raise DisagreementError(f"the dimmer gives a different answer for cell {cell} each time")

    async def _write_cell(self, key: str, value: int) -> None:
        cell = int(key.removeprefix("cell "))
        async with self._link.command():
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


def _cells(start: int, length: int, field: str) -> range:
    if start + length > MEMORY_SIZE:
        room = f"from address {start} there is room for {MEMORY_SIZE - start}"
        raise InvalidValueError(f"{field} asks for {length} bytes, but {room}", field=field)
    return range(start, start + length)
