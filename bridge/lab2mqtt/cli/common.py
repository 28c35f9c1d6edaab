"""What the commands share: options, and turning errors into exit codes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import click

from lab2mqtt.config.problems import ConfigError
from lab2mqtt.errors import BridgeError

INVALID = 2
FILE = click.Path(path_type=Path, readable=False)

_Command = TypeVar("_Command", bound=Callable[..., None])


def health_socket_option(*, required: bool = False) -> Callable[[_Command], _Command]:
    return click.option(
        "--health-socket",
        type=FILE,
        required=required,
        envvar="LAB2MQTT_HEALTH_SOCKET",
        show_envvar=True,
        help="The Unix socket at which the bridge answers `lab2mqtt health`.",
    )


@contextmanager
def reporting_errors(file: Path | None = None) -> Iterator[None]:
    """Exit 2 for a fault in the file, and 1 for any other error."""
    try:
        yield
    except ConfigError as error:
        count = len(error.problems)
        click.echo(f"{file} has {count} error{'s' * (count > 1)}:\n{error}", err=True)
        raise SystemExit(INVALID) from None
    except BridgeError as error:
        raise click.ClickException(str(error)) from None
