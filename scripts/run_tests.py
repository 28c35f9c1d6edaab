"""The program behind scripts/test."""

import os
import subprocess
import sys
from pathlib import Path

from toolchain import home_assistant, programs
from toolchain.environments import CHECKOUT, development_environment
from toolchain.shell import ToolError, say

LINTERS = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["mypy", "scripts"]]
WORKERS = 5  # the tests mostly wait, so this suits even two cores


def get_tools() -> Path:
    """Install everything up front, so that no test's time limit has to cover a download."""
    commands = development_environment()
    for name in programs.PACKAGES:
        programs.find(name)
    home_assistant.python()
    return commands


def passes(commands: Path, name: str, *arguments: str) -> bool:
    say(" ".join([name, *arguments]))
    return subprocess.run([commands / name, *arguments], cwd=CHECKOUT).returncode == 0


def main() -> None:
    try:
        commands = get_tools()
    except ToolError as error:
        sys.exit(f"scripts/test: {error}")
    pytest = ["pytest", f"--numprocesses={WORKERS}", "--dist=loadgroup"]
    if arguments := sys.argv[1:]:
        os.execv(commands / "pytest", [*pytest, *arguments])
    failed = [" ".join(check) for check in [*LINTERS, pytest] if not passes(commands, *check)]
    if failed:
        sys.exit(f"scripts/test: failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
