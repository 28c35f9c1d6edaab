"""The program behind scripts/test."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from toolchain import aedes, component, home_assistant, node, programs, python314, wheels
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
# These tests mostly compute, and each worker first spends seconds on collecting them.
QUICK_PYTEST = ["pytest", "-m", "quick", "--quiet", "--numprocesses=3", "--dist=worksteal"]
QUICK = "--quick"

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


def export_tools() -> None:
    """Set the variables through which the tests find two tools that may not be the system's."""
    os.environ["PATH"] += f"{os.pathsep}{programs.find('ps').parent}"
    # A system without Node.js may also lack libatomic, which Playwright's own copy of it needs.
    if (path := node.environment().get("PATH")) and (program := shutil.which("node", path=path)):
        os.environ.setdefault("PLAYWRIGHT_NODEJS_PATH", program)


def run_checks(commands: Path, checks: Sequence[list[str]], *, live: bool = False) -> list[str]:
    """Return the checks that fail. Unless `live`, each one's output is shown when it ends."""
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


def check(commands: Path, pytest: list[str], component_commands: Path | None = None) -> None:
    """Run the linters beside pytest, and the component's checks too if its commands are given."""
    with ThreadPoolExecutor() as pool:
        others = [pool.submit(run_checks, commands, LINTERS)]
        if component_commands:
            others.append(pool.submit(run_checks, component_commands, COMPONENT_CHECKS))
        failed = run_checks(commands, [pytest], live=True)
    failed += [title for each in others for title in each.result()]
    if failed:
        sys.exit(f"scripts/test: failed: {'; '.join(failed)}")


def run_quick(arguments: list[str]) -> None:
    commands = development_environment()
    if arguments:
        os.execv(commands / "pytest", [*QUICK_PYTEST, *arguments])
    check(commands, QUICK_PYTEST)


def run_full(arguments: list[str]) -> None:
    paths = [Path(argument).absolute() for argument in arguments]
    if any(path.is_relative_to(CHECKOUT / COMPONENT_TESTS) for path in paths):
        pytest = component.environment() / "pytest"
        os.execv(pytest, [str(pytest), *arguments])
    commands, component_commands = get_tools()
    export_tools()
    if arguments:
        os.execv(commands / "pytest", [*PYTEST, *arguments])
    check(commands, PYTEST, component_commands)


def main() -> None:
    arguments = sys.argv[1:]
    run = run_quick if QUICK in arguments else run_full
    try:
        run([each for each in arguments if each != QUICK])
    except ToolError as error:
        sys.exit(f"scripts/test: {error}")


if __name__ == "__main__":
    main()
