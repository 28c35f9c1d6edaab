"""The program behind scripts/record-release."""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from toolchain import component, programs
from toolchain.environments import CHECKOUT, development_environment
from toolchain.shell import ToolError, say

PROMISES = Path("tests/promises")


def export(source: str, release: Path) -> None:
    """Copy a checkout, or a commit of this one, and put today's recorders into it."""
    if Path(source).is_dir():
        shutil.copytree(source, release, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    else:
        archive = release.with_suffix(".tar")
        git = ["git", "-C", str(CHECKOUT), "archive", f"--output={archive}", "--end-of-options"]
        if subprocess.run([*git, source]).returncode != 0:
            raise ToolError(f"{source} is neither a folder nor a commit")
        shutil.unpack_archive(archive, release)
    if not (release / "bridge/lab2mqtt/__init__.py").is_file():
        raise ToolError(f"{source} is not lab2mqtt")
    # That module reads internal names, so a release that has its own version keeps it.
    own = ["declarations.py"] if (release / PROMISES / "declarations.py").exists() else []
    skip = shutil.ignore_patterns(*own)
    shutil.copytree(CHECKOUT / PROMISES, release / PROMISES, ignore=skip, dirs_exist_ok=True)
    shutil.move(release / PROMISES / "record_entry.py", release / "tests/component")


def record(release: Path, fixtures: Path) -> None:
    programs.find("mosquitto")
    variables = {"PYTHONPATH": str(release / "bridge"), "LAB2MQTT_FIXTURES": str(fixtures)}
    for commands, recorder in (
        (development_environment(), PROMISES / "record.py"),
        (component.environment(), Path("tests/component/record_entry.py")),
    ):
        pytest = [str(commands / "pytest"), "--quiet", "--tb=short", str(recorder)]
        if subprocess.run(pytest, cwd=release, env=os.environ | variables).returncode != 0:
            raise ToolError(f"{recorder.name} failed; the fixtures are as they were")


def refuse_local_paths(fixtures: Path) -> None:
    local = [f"{folder}/" for folder in (tempfile.gettempdir(), Path.home(), CHECKOUT)]
    for path in filter(Path.is_file, fixtures.rglob("*")):
        if any(each in path.read_text(encoding="utf-8") for each in local):
            raise ToolError(f"{path.name} holds a path of this machine")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/record-release",
        description=f"Run a release, and keep what it writes in {PROMISES}/releases/VERSION.",
    )
    parser.add_argument("source", help="a checkout's folder, or a commit or tag of this one")
    source = parser.parse_args().source
    with tempfile.TemporaryDirectory() as scratch:
        release, fixtures = Path(scratch, "release").resolve(), Path(scratch, "fixtures")
        fixtures.mkdir()
        try:
            export(source, release)
            record(release, fixtures)
            refuse_local_paths(fixtures)
        except ToolError as error:
            sys.exit(f"scripts/record-release: {error}")
        version = runpy.run_path(str(release / "bridge/lab2mqtt/__init__.py"))["__version__"]
        kept = PROMISES / "releases" / version
        shutil.rmtree(CHECKOUT / kept, ignore_errors=True)
        shutil.copytree(fixtures, CHECKOUT / kept)
    say(f"Wrote {kept}")


if __name__ == "__main__":
    main()
