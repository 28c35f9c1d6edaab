"""Running until told to stop, and leaving nothing behind."""

import asyncio
import tempfile
from collections.abc import Callable, Coroutine
from pathlib import Path

import click

from lab2mqtt.config.problems import ConfigError
from lab2mqtt.errors import BridgeError
from lab2mqtt.tasks import stop_signal

FOLDER_PREFIX = "lab2mqtt-simulated-"


def run_until_stopped(main: Callable[[Path, asyncio.Event], Coroutine[None, None, None]]) -> None:
    """`main` gets a temporary folder, and an event that a signal sets."""

    async def run(folder: Path) -> None:
        await main(folder, stop_signal())

    try:
        with tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX) as folder:
            asyncio.run(run(Path(folder)))
    except ConfigError as error:  # its line numbers are of a file that the user never saw
        problems = (f"{problem.key}: {problem.message}" for problem in error.problems)
        raise click.UsageError("\n".join(problems)) from None
    except BridgeError as error:
        raise click.ClickException(str(error)) from None
