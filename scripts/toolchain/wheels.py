"""Wheels of lab2mqtt's libraries, so that the packaging tests install with no network."""

import sys
from pathlib import Path

from .cache import cache_folder, fingerprint, provide
from .environments import CHECKOUT, REQUIREMENTS
from .uv import pip

IMAGE_PYTHON = "3.14"
_BUILD_TOOLS = ["pip==26.3.1", "setuptools==84.2.1"]


def wheelhouse() -> Path:
    """For this Python, and for the container image's."""
    lists = sorted(CHECKOUT.glob("bridge/requirements*.txt"))
    constraints = REQUIREMENTS / "test-constraints.txt"

    def download(folder: Path) -> None:
        wanted = [*(f"--requirement={path}" for path in lists), f"--constraint={constraints}"]
        for version in {"{}.{}".format(*sys.version_info), IMAGE_PYTHON}:
            target = ["--only-binary=:all:", f"--python-version={version}", f"--dest={folder}"]
            pip("download", *target, *wanted, *_BUILD_TOOLS)

    contents = [path.read_bytes() for path in [*lists, constraints]]
    name = f"wheels-{fingerprint([sys.version_info[:2], IMAGE_PYTHON, _BUILD_TOOLS, *contents])}"
    return provide(cache_folder(name), "the wheels for the packaging tests", download)


def newest_wheels(requirements: str, python: str) -> Path:
    """What pip chooses for a user: the newest versions that a requirements file's text allows."""

    def download(folder: Path) -> None:
        listing = folder / "requirements.txt"
        listing.write_text(requirements)
        target = ["--only-binary=:all:", f"--python-version={python}", f"--dest={folder}"]
        pip("download", *target, f"--requirement={listing}", "setuptools")

    name = f"wheels-{fingerprint([requirements, python])}"
    return provide(cache_folder(name), "the wheels for the system test", download)
