"""What the commands share: reading the file, and turning errors into exit codes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from lab2mqtt.config.problems import ConfigError
from lab2mqtt.errors import BridgeError

INVALID = 2
FILE = click.Path(path_type=Path, readable=False)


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
