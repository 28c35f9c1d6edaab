"""Progress and questions, on standard error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column
from rich.text import Text

from lab2mqtt.fields import Field

_PLAIN_STEP = 25

Show = Callable[[str, int, int], None]
"""Takes a piece of work's label, the steps done, and their total."""
NONE = "-"
"""The answer that means "none" where Enter would take a default."""


@contextmanager
def progress_of(labels: Sequence[str]) -> Iterator[Show]:
    """Show a bar for each label on a terminal, and plain lines anywhere else."""
    if not sys.stderr.isatty():
        yield _plain_lines()
        return
    label = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    columns = (label, BarColumn(20), TaskProgressColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        bars = {each: progress.add_task(click.format_filename(each)) for each in labels}
        yield lambda each, done, total: progress.update(bars[each], completed=done, total=total)


def _plain_lines() -> Show:
    shown: dict[str, int] = {}

    def show(label: str, done: int, total: int) -> None:
        percent = 100 * done // total // _PLAIN_STEP * _PLAIN_STEP
        if shown.get(label) != percent:
            shown[label] = percent
            click.echo(f"{click.format_filename(label)}: {percent}%", err=True)

    return show


@contextmanager
def waiting(label: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner on a terminal, and yield a function that names the present step."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with Console(stderr=True).status(Text(label)) as spinner:
        yield lambda step: spinner.update(Text(f"{label}: {step}"))


def say(text: str = "") -> None:
    click.echo(click.format_filename(text), err=True)


def ask(question: str, field: Field, default: object = "") -> Any:
    """Ask until the answer is valid. An empty answer takes the default, which is not checked."""

    def parse(answer: str) -> object:
        if answer == str(default):
            return default
        if (value := field.parse(answer)) is None:
            raise click.UsageError(f"it must be {field.describe()}")
        return value

    return ask_until(question, parse, str(default))


def ask_until(question: str, parse: Callable[[str], Any], default: str) -> Any:
    """Ask until `parse` accepts the answer. It refuses one by raising click.UsageError."""
    return click.prompt(question, default, value_proc=parse, show_default=bool(default), err=True)


def ask_password(question: str) -> str:
    hidden = sys.stdin.isatty()
    return str(click.prompt(question, "", hide_input=hidden, show_default=False, err=True))
