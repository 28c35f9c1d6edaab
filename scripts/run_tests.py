"""The program behind scripts/test."""

import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from toolchain import aedes, component, home_assistant, programs, python314, wheels
from toolchain.environments import CHECKOUT, demo_environment, development_environment
from toolchain.shell import ToolError, say

LINTERS = [
    ["ruff", "check"],
    ["ruff", "format", "--check"],
    ["mypy"],
    ["mypy", "scripts"],
    ["lint-imports", "--no-cache", "--no-logo"],
]
WORKERS = 7  # the tests mostly wait, so this suits even two cores
PYTEST = ["pytest", f"--numprocesses={WORKERS}", "--dist=loadgroup"]

COMPONENT_TESTS = "tests/component"
COMPONENT_CHECKS = [
    ["mypy", "--python-version=3.14", "custom_components/lab2mqtt"],
    ["pytest", COMPONENT_TESTS, "--quiet", "--cov=custom_components", "--cov-fail-under=100"],
]


def get_tools() -> tuple[Path, Path]:
    """Install everything up front, so that no test's time limit has to cover a download.

    Return the folders of the bridge's commands, and of the component's.
    """
    with ThreadPoolExecutor() as pool:
        native = pool.submit(lambda: [programs.find(name) for name in programs.PACKAGES])
        python = pool.submit(python314.find)
        commands = development_environment()
        python.result()
        others = (home_assistant.python, demo_environment, wheels.wheelhouse, aedes.module)
        installs = [pool.submit(each) for each in others]
        component_commands = component.environment()
        for install in installs:
            install.result()
        native.result()
    return commands, component_commands


def failures(commands: Path, checks: Sequence[list[str]], *, live: bool = False) -> list[str]:
    """Run the checks. Unless `live`, each one's output is shown in one piece when it ends."""
    failed = []
    for name, *arguments in checks:
        title = " ".join([name, *arguments])
        if live:
            say(title)
        result = subprocess.run(
            [commands / name, *arguments],
            cwd=CHECKOUT,
            stdout=None if live else subprocess.PIPE,
            stderr=None if live else subprocess.STDOUT,
            text=True,
        )
        if not live:
            say(f"{title}\n{result.stdout}".rstrip())
        if result.returncode != 0:
            failed.append(title)
    return failed


def check_all(commands: Path, component_commands: Path) -> list[str]:
    with ThreadPoolExecutor() as pool:
        linting = pool.submit(failures, commands, LINTERS)
        beside = pool.submit(failures, component_commands, COMPONENT_CHECKS)
        return failures(commands, [PYTEST], live=True) + linting.result() + beside.result()


def main() -> None:
    arguments = sys.argv[1:]
    paths = [Path(argument).absolute() for argument in arguments]
    try:
        if any(path.is_relative_to(CHECKOUT / COMPONENT_TESTS) for path in paths):
            pytest = component.environment() / "pytest"
            os.execv(pytest, [str(pytest), *arguments])
        commands, component_commands = get_tools()
    except ToolError as error:
        sys.exit(f"scripts/test: {error}")
    if arguments:
        os.execv(commands / "pytest", [*PYTEST, *arguments])
    if failed := check_all(commands, component_commands):
        sys.exit(f"scripts/test: failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
