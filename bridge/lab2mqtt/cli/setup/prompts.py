"""Asks on standard error, again and again until the answer is valid."""

import sys
from collections.abc import Callable
from typing import Any

import click

from lab2mqtt.fields import Field

NONE = "-"
"""The answer that takes back a default."""


def say(text: str = "") -> None:
    click.echo(click.format_filename(text), err=True)


def ask(question: str, field: Field, default: object = "") -> Any:
    """An empty answer takes the default, whatever the field says of it."""

    def parse(answer: str) -> object:
        if answer == str(default):
            return default
        if (value := field.parse(answer)) is None:
            raise click.UsageError(f"it must be {field.describe()}")
        return value

    return ask_until(question, parse, str(default))


def ask_until(question: str, parse: Callable[[str], Any], default: str) -> Any:
    """`parse` raises click.UsageError to have the question asked again."""
    return click.prompt(question, default, value_proc=parse, show_default=bool(default), err=True)


def ask_password(question: str) -> str:
    hidden = sys.stdin.isatty()
    return str(click.prompt(question, "", hide_input=hidden, show_default=False, err=True))
