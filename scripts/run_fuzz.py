"""The program behind scripts/fuzz."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from toolchain.cache import cache_folder, provide
from toolchain.environments import CHECKOUT, development_environment
from toolchain.shell import ToolError, say
from toolchain.uv import uv

ATHERIS = "atheris==3.0.0"
TARGETS = ("accelerometer", "dimmer", "regulator", "payloads")


def fuzz(python: Path, atheris: Path, target: str, seconds: int) -> bool:
    """Return whether nothing was found."""
    say(f"Fuzzing {target} for {seconds} s")
    # libFuzzer exits without running Python's clean-up, so the folder is removed from here.
    with tempfile.TemporaryDirectory(prefix="lab2mqtt-fuzz-") as folder:
        command = [str(python), "-m", "tests.fuzzing", target, folder, f"-max_total_time={seconds}"]
        environment = {**os.environ, "PYTHONPATH": str(atheris), "TMPDIR": folder}
        return subprocess.run(command, cwd=CHECKOUT, env=environment).returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser("scripts/fuzz")
    parser.add_argument("--target", action="append", choices=TARGETS, help="by default, all")
    parser.add_argument("--seconds", type=int, default=180, help="for each target (180)")
    arguments = parser.parse_args()
    try:
        python = development_environment() / "python"
        atheris = provide(
            cache_folder("atheris"),
            ATHERIS,
            lambda folder: uv("pip", "install", "--python", python, "--target", folder, ATHERIS),
            [sys.version, ATHERIS],
        )
    except ToolError as error:
        sys.exit(f"scripts/fuzz: {error}")
    targets = arguments.target or TARGETS
    if failed := [each for each in targets if not fuzz(python, atheris, each, arguments.seconds)]:
        sys.exit(f"scripts/fuzz: failed: {', '.join(failed)}; see tests/fuzzing/findings")


if __name__ == "__main__":
    main()
