"""The environments in the checkout that have lab2mqtt installed."""

import sys
from pathlib import Path

from .cache import provide
from .uv import create_environment, uv

CHECKOUT = Path(__file__).resolve().parents[2]
REQUIREMENTS = CHECKOUT / "requirements"


def demo_environment() -> Path:
    """Return the folder of its commands."""
    return _environment(".venv-demo", "lab2mqtt and its libraries", "demo", {})


def development_environment() -> Path:
    """Return the folder of its commands."""
    lists = {
        "--requirement": REQUIREMENTS / "test.txt",
        "--constraint": REQUIREMENTS / "test-constraints.txt",
    }
    return _environment(".venv-test", "lab2mqtt, pytest and the linters", "demo,remote", lists)


def _environment(name: str, what: str, extras: str, lists: dict[str, Path]) -> Path:
    def install(folder: Path) -> None:
        python = create_environment(folder, sys.executable)
        # Relative paths, because uv splits some of these options at spaces.
        options = [f"{option}={path.relative_to(CHECKOUT)}" for option, path in lists.items()]
        project = ["--directory", str(CHECKOUT), "--editable", f".[{extras}]"]
        uv("pip", "install", "--python", python, "--reinstall-package=lab2mqtt", *project, *options)

    declared = [CHECKOUT / "pyproject.toml", *sorted(CHECKOUT.glob("bridge/requirements*.txt"))]
    contents = [path.read_bytes() for path in [*declared, *lists.values()]]
    inputs = [sys.base_prefix, sys.version, extras, *contents]
    return provide(CHECKOUT / name, what, install, inputs) / "bin"
