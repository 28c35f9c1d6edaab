"""The `lab2mqtt` command."""

from importlib import import_module
from typing import Any

import click

from lab2mqtt import __version__

from .streams import guarded_streams

_MODULES = {
    "init": "init",
    "run": "run",
    "check": "check",
    "scan": "scan",
    "status": "status",
    "log": "log",
    "set": "set",
    "call": "call",
    "doctor": "doctor",
    "purge": "purge",
    "demo": "simulate",
    "simulate": "simulate",
    "health": "run",
    "after-crash": "run",
    "app": "run",
}
"""The module of each command, in the order of the help."""


class _Commands(click.Group):
    """Imports a command only when it is used, so that `run` loads no rich, NumPy or simulator."""

    def main(self, *args: Any, **options: Any) -> Any:
        with guarded_streams():
            return super().main(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = import_module(f"{__package__}.{_MODULES[cmd_name]}")
        commands = (each for each in vars(module).values() if isinstance(each, click.Command))
        return next(each for each in commands if each.name == cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="lab2mqtt", message="%(prog)s %(version)s")
def main() -> None:
    """Serial lab instruments in Home Assistant, over MQTT."""
