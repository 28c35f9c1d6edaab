"""Takes a regulator from one set-up to another: all the way, or back to where it was."""

from lab2mqtt.devices.link import Link
from lab2mqtt.devices.transaction import Transactions, ValueChange
from lab2mqtt.errors import BridgeError, GarbledReplyError, RefusedError

from . import protocol
from .reader import Reader, tolerant
from .setup import PLACES, Setups, key_of, physical
from .write_order import writes_between

_TRIES = 3


def _steps_between(current: Setups, wanted: Setups) -> list[ValueChange]:
    """A parameter that cannot be read is written first, and has no old value to go back to."""
    steps = []
    for number, target in wanted.items():
        if target != (before := current[number]):
            mending = [
                (each, new, new) for each, new in sorted(target.items()) if each not in before
            ]
            for function, old, new in (*mending, *writes_between({**target, **before}, target)):
                steps.append(ValueChange(key_of(number, function), old, new))
    return steps


class Writer:
    def __init__(self, link: Link, reader: Reader, transactions: Transactions) -> None:
        self._link, self._reader, self._transactions = link, reader, transactions

    async def write(self, current: Setups, wanted: Setups) -> None:
        mended: list[str] = []
        held = {key_of(n, each): value for n in current for each, value in current[n].items()}

        async def write(key: str, value: int) -> None:
            number, function = PLACES[key]
            await self._write_one(key, value, held.get(key))
            held[key] = value
            if function not in current[number] and key not in mended:
                mended.append(key)
                self._link.request_resync()

        def show(key: str, value: int) -> object:
            """With the decimal point where the set-up that this value belongs to has it."""
            number, function = PLACES[key]
            own = current if current[number].get(function) == value else wanted
            return physical(function, {**wanted[number], **own[number], function: value})

        try:
            await self._transactions.write_all(_steps_between(current, wanted), write, show)
        except BridgeError as error:
            self._link.request_resync()
            if mended:
                message = f"{error}, except for what was unreadable: {', '.join(mended)}"
                raise type(error)(message, field=error.field) from error
            raise

    async def _write_one(self, key: str, value: int, held: int | None) -> None:
        """A misheard value is written again. Only one that has changed nothing is a refusal."""
        self._reader.forget(key)
        order, check = protocol.write(*PLACES[key], value), tolerant(protocol.read(*PLACES[key]))
        for _ in range(_TRIES):
            try:
                return await self._link.write(order, check, value, key)
            except RefusedError:
                if held is None or await self._link.read(check, held) == held:
                    raise
        raise GarbledReplyError(f"{key} was misheard {_TRIES} times")
