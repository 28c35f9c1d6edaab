"""The Aedes broker, which is inside Node-RED, from npm."""

from pathlib import Path

from . import node
from .cache import cache_folder, provide
from .environments import CHECKOUT
from .shell import run

PINS = CHECKOUT / "requirements/aedes-npm.txt"


def module() -> Path:
    """The file that Node.js can import."""
    packages = [each for each in PINS.read_text().splitlines() if not each.startswith("#")]
    variables = node.environment()

    def install(folder: Path) -> None:
        options = ["--no-save", "--ignore-scripts", "--no-audit", "--no-fund"]
        run("npm", "install", "--prefix", folder, *options, *packages, env=variables)

    root = provide(cache_folder("aedes"), "Aedes", install, packages)
    return root / "node_modules/aedes/aedes.js"
