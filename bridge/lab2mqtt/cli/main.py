"""The `lab2mqtt` command."""

import io
import sys
from importlib import import_module

import click

from lab2mqtt import __version__

_COMMANDS = (
    "init",
    "run",
    "check",
    "scan",
    "status",
    "set",
    "call",
    "doctor",
    "purge",
    "demo",
    "simulate",
    "health",
    "after-crash",
    "app",
)


class _Commands(click.Group):
    """Imports only the command that is used, so that `run` stays small."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__package__}.{cmd_name.replace('-', '_')}")
        commands = (each for each in vars(module).values() if isinstance(each, click.Command))
        return next(each for each in commands if each.name == cmd_name)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="lab2mqtt", message="%(prog)s %(version)s")
def main() -> None:
    """Serial lab instruments in Home Assistant, over MQTT."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every locale has ° and ▲
