"""Runs installers, and prints progress messages."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path


class ToolError(Exception):
    """A tool is missing and cannot be installed, or a command has failed. The message says why."""


def say(message: str) -> None:
    # One write, since several installs may be running.
    print(f"==> {message}\n", end="", file=sys.stderr, flush=True)


def run(*command: str | Path, env: Mapping[str, str] | None = None) -> str:
    """Return what the command prints. Its error output is shown only if it fails."""
    try:
        result = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env={**os.environ, **(env or {})},
        )
    except OSError as error:
        raise ToolError(f"cannot run {command[0]}: {error.strerror}") from error
    if result.returncode != 0:
        output = (result.stdout + result.stderr).strip()
        raise ToolError(f"{Path(command[0]).name} exited with {result.returncode}:\n{output}")
    return result.stdout.strip()


def write_script(path: Path, body: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
