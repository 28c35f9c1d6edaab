"""The environment of the component's mocked tests, which pins a Home Assistant of its own."""

from pathlib import Path

from . import python314
from .cache import cache_folder, fingerprint, provide
from .environments import REQUIREMENTS
from .uv import create_environment, uv

LISTS = {"--requirement": "component.txt", "--constraint": "component-constraints.txt"}


def environment() -> Path:
    """Return the folder of its commands."""
    base = python314.find()

    def install(folder: Path) -> None:
        python = create_environment(folder, base)
        lists = [f"{option}={name}" for option, name in LISTS.items()]
        uv("pip", "install", "--python", python, "--directory", REQUIREMENTS, *lists)

    versions = fingerprint([base, *((REQUIREMENTS / name).read_text() for name in LISTS.values())])
    folder = cache_folder(f"component-{versions}")
    return provide(folder, "pytest-homeassistant-custom-component", install) / "bin"
