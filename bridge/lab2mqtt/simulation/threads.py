"""Lets any thread steer and read a simulation that runs on an event loop."""

import asyncio
import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Entry = TypeVar("Entry")


class _HasLoop(Protocol):
    @property
    def loop(self) -> asyncio.AbstractEventLoop | None: ...


Owner = TypeVar("Owner", bound=_HasLoop)


def call_on(loop: asyncio.AbstractEventLoop | None, function: Callable[[], Result]) -> Result:
    """Run the function on the loop's thread, and wait for its result."""
    if loop is None or not loop.is_running() or _is_current(loop):
        return function()

    async def run() -> Result:
        return function()

    return asyncio.run_coroutine_threadsafe(run(), loop).result()


def on_loop(
    method: Callable[Concatenate[Owner, Arguments], Result],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """Make a method run on its object's loop, whichever thread calls it."""

    @functools.wraps(method)
    def call(self: Owner, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return call_on(self.loop, lambda: method(self, *args, **kwargs))

    return call


def _is_current(loop: asyncio.AbstractEventLoop) -> bool:
    try:
        return asyncio.get_running_loop() is loop
    except RuntimeError:
        return False


class History(list[Entry]):
    """A simulator's log, which drops old entries but keeps at least the latest `limit`.

    It is no deque, because tests iterate over it on another thread while it grows, and a deque then
    raises RuntimeError.
    """

    limit = 100_000

    def add(self, entry: Entry) -> None:
        self.append(entry)
        if len(self) > 2 * self.limit:
            del self[: len(self) - self.limit]
