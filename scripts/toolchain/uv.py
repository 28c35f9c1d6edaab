"""A pinned uv, which builds every Python environment."""

import ast
import sys
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from os import environ
from pathlib import Path

from . import apt
from .cache import cache_folder, provide
from .shell import ToolError, run

VERSION = "0.13.15"
# uv ignores pip's configuration, which is where a site names its mirror and its CA file.
PIP_SETTINGS = {"index-url": "UV_DEFAULT_INDEX", "cert": "SSL_CERT_FILE"}
# Only Home Assistant's audio libraries are built from source, and nothing here uses them.
QUICK_BUILDS = {"CFLAGS": "-O0", "CXXFLAGS": "-O0"}


def uv(*arguments: str | Path, env: Mapping[str, str] | None = None) -> str:
    cache = {"UV_CACHE_DIR": str(cache_folder("downloads"))}
    settings = {**cache, **QUICK_BUILDS, **_pip_settings(), **environ, **(env or {})}
    return run(_folder() / "bin/uv", *arguments, env=settings)


def pip(*arguments: str | Path) -> str:
    return run(sys.executable, "-m", "pip", *arguments, env={"PYTHONPATH": str(_folder())})


def create_environment(folder: Path, python: str | Path) -> Path:
    """Make a virtual environment, and return its interpreter."""
    uv("venv", "--no-project", "--allow-existing", "--python", python, folder)
    return folder / "bin/python"


@cache
def _folder() -> Path:
    return provide(cache_folder(f"uv-{VERSION}"), f"the installer uv {VERSION}", _install)


@cache
def _pip_settings() -> dict[str, str]:
    settings = {}
    listing = pip("config", "list")
    # Reversed, since the list is sorted and ":env:" entries, which come first, must win.
    for line in reversed(listing.splitlines()):
        key, _, value = line.partition("=")
        if variable := PIP_SETTINGS.get(key.rpartition(".")[2]):
            settings[variable] = ast.literal_eval(value)
    return settings


def _install(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        installer = _first_pip(Path(temporary))
        packages = [f"uv=={VERSION}", "pip"]
        anywhere = {"PIP_REQUIRE_VIRTUALENV": "0"}
        run(*installer, "install", "--target", folder, *packages, env=anywhere)


def _first_pip(work: Path) -> list[str | Path]:
    if find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    if find_spec("ensurepip"):
        run(sys.executable, "-m", "venv", work)
        return [work / "bin/python", "-m", "pip"]
    if apt.available():  # Debian and Ubuntu ship Python with neither
        apt.unpack(["python3-pip-whl"], work)
        return [sys.executable, next(work.glob("usr/share/python-wheels/pip-*.whl")) / "pip"]
    raise ToolError(f"{sys.executable} has no pip: install it with your package manager")
