"""The Aedes broker, which is inside Node-RED, from npm."""

from pathlib import Path

from .cache import cache_folder, provide
from .environments import CHECKOUT
from .shell import ToolError, run

PINS = CHECKOUT / "requirements/aedes-npm.txt"
CHECK = "process.exit(parseInt(process.versions.node) >= 20 ? 0 : 1)"


def module() -> Path:
    """The file that Node.js can import."""
    packages = [each for each in PINS.read_text().splitlines() if not each.startswith("#")]
    try:
        run("node", "--eval", CHECK)
    except ToolError as error:
        advice = "Aedes needs Node.js 20 or later, and npm: install them with your package manager"
        raise ToolError(f"{error}\n{advice}") from error

    def install(folder: Path) -> None:
        options = ["--no-save", "--ignore-scripts", "--no-audit", "--no-fund"]
        run("npm", "install", "--prefix", folder, *options, *packages)

    root = provide(cache_folder("aedes"), "Aedes", install, packages)
    return root / "node_modules/aedes/aedes.js"
