"""What the commands share: options, completion, the way to a device, and exit codes."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import click

from lab2mqtt.config.file import load, load_without_devices
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.config.values import ID
from lab2mqtt.devices.registry import LOAD_FAILURES
from lab2mqtt.errors import BridgeError, StorageError
from lab2mqtt.files import is_locked, write_atomically
from lab2mqtt.mqtt.broker_check.inspection import acl_advice
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.topics import BRIDGE, Topics
from lab2mqtt.service.calling import NoBridgeError
from lab2mqtt.store import Store
from lab2mqtt.tasks import stop_signal

INVALID = 2
FILE = click.Path(path_type=Path, readable=False)
USUAL_FILE = Path("lab2mqtt.yaml")
FILE_VARIABLE = "LAB2MQTT_CONFIG"
FILE_HELP = f"FILE is {USUAL_FILE} by default, or {FILE_VARIABLE}."

_Result = TypeVar("_Result")

file_argument = click.argument("file", type=FILE, default=USUAL_FILE, envvar=FILE_VARIABLE)
file_option = click.option(
    "-c",
    "--config",
    "file",
    type=FILE,
    default=USUAL_FILE,
    envvar=FILE_VARIABLE,
    show_default=True,
    show_envvar=True,
    help="The bridge's configuration.",
)
direct_option = click.option(
    "--direct", is_flag=True, help="Use the port without looking for a running bridge."
)


def complete_device(context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
    names: list[str] = []
    with suppress(BridgeError):
        names += load(context.params["file"] or USUAL_FILE).devices
    return sorted(name for name in names if name.startswith(start))


def complete_device_or_bridge(
    context: click.Context, parameter: click.Parameter, start: str
) -> list[str]:
    return sorted(complete_device(context, parameter, start) + [BRIDGE] * BRIDGE.startswith(start))


def require_id(name: str, hint: str) -> None:
    """Refuse an argument that is no valid id, since it becomes a level of a topic."""
    if ID.parse(name) != name:
        raise click.BadParameter(f"must be {ID.describe()}", param_hint=hint)


def warn(message: object) -> None:
    click.echo(click.format_filename(f"Warning: {message}"), err=True)


def write_file(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


def warn_of_load_failures() -> None:
    for failure in LOAD_FAILURES:
        warn(failure.message)


def load_for_bridge(file: Path) -> tuple[Config, ConfigError | None]:
    """Load the file, or only its id and broker if its devices have errors; return those too.

    A mistake among the devices must not keep the user from switching a running bridge's heater off.
    """
    try:
        return load(file), None
    except ConfigError as error:
        if (config := load_without_devices(file)) is None:
            raise
        warn(f"{file} has errors, which `lab2mqtt check` lists; only its id and broker are used")
        return config, error


@contextmanager
def reporting_errors(file: Path | None = None) -> Iterator[None]:
    """Exit 2 for a fault in the file, and 1 for any other error.

    A driver that failed to load is named first, since it may be why a device or type is unknown.
    """
    try:
        yield
    except ConfigError as error:
        warn_of_load_failures()
        count = len(error.problems)
        click.echo(f"{file} has {count} error{'s' * (count > 1)}:\n{error}", err=True)
        raise SystemExit(INVALID) from None
    except BridgeError as error:
        warn_of_load_failures()
        raise click.ClickException(str(error)) from None


def explain_silence(config: Config, error: BridgeError) -> str:
    """Word the error of a bridge that does not answer, with a hint if one runs on this machine."""
    lock = Store(config.data_dir, config.id).path.with_suffix(".lock")
    if not (isinstance(error, NoBridgeError) and is_locked(lock)):
        return str(error)
    advice = acl_advice(Topics(config.id, config.mqtt.discovery_prefix).of("#"))
    return (
        f"{error}, though one runs on this machine; does that bridge use this broker, and {advice}"
    )


@contextmanager
def naming_direct(config: Config) -> Iterator[None]:
    """Point to --direct if the bridge cannot be reached, unless it plainly runs."""
    try:
        yield
    except (NoBridgeError, BrokerError) as error:
        hint = "\nWith no bridge running, --direct reads the instruments on their ports."
        message = explain_silence(config, error)
        raise BridgeError(message + hint * (message == str(error))) from error


def run_until_signal(work: Coroutine[object, None, None]) -> None:
    """Run the work. Ctrl+C, SIGTERM or a closed terminal ends it early, and is no error."""

    async def run() -> None:
        stopping, task = asyncio.create_task(stop_signal().wait()), asyncio.create_task(work)
        await asyncio.wait([stopping, task], return_when=asyncio.FIRST_COMPLETED)
        stopping.cancel()
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(run())


async def by_either_route(
    through_bridge: Callable[[], Awaitable[_Result]],
    on_port: Callable[[], Awaitable[_Result]],
    *,
    direct: bool,
) -> _Result:
    """Go through the running bridge, or use the port if no bridge answers or `direct` is set."""
    if not direct:
        try:
            return await through_bridge()
        except (NoBridgeError, BrokerError) as error:
            # A spinner replaces sys.stderr to make room for the line; click.echo would bypass it.
            print(f"Using the port directly, since {error}", file=sys.stderr)
    return await on_port()
