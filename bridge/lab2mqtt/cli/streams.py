"""Standard output and standard error that cope with a full disk."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


class _Stream(io.FileIO):
    """Drops what cannot be written. Standard error is one: a lost warning must not stop an off."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.on_error(error)
            return len(data)

    def on_error(self, error: OSError) -> None:
        pass


class _Output(_Stream):
    """Raises only its first failure, since Python tries the rest again as it exits."""

    _has_failed = False

    def on_error(self, error: OSError) -> None:
        if not self._has_failed:
            self._has_failed = True
            if isinstance(error, BrokenPipeError):
                raise click.exceptions.Exit(1)  # the reader has seen enough
            raise click.ClickException(f"cannot write the output: {error.strerror}")


def _replacement(stream: io.TextIOWrapper, kind: type[_Stream], errors: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(
        io.BufferedWriter(kind(stream.fileno(), "w", closefd=False)),
        stream.encoding,
        errors,
        line_buffering=stream.line_buffering or stream.write_through,
    )


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Turn a failure to write the output into one line and the exit status 1."""
    # Streams that a calling program has put in place are its own business.
    if sys.__stdout__ and sys.stdout is sys.__stdout__:
        sys.stdout = _replacement(sys.__stdout__, _Output, "replace")  # not every locale has °
    if sys.__stderr__ and sys.stderr is sys.__stderr__:
        sys.stderr = _replacement(sys.__stderr__, _Stream, "backslashreplace")
    try:
        try:
            yield
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except click.exceptions.Exit as error:
        raise SystemExit(error.exit_code) from None
    except click.ClickException as error:
        error.show()
        raise SystemExit(error.exit_code) from None
