"""An environment that holds Home Assistant, and needs no download when it runs."""

import json
from functools import cache
from pathlib import Path

from . import compiler, python314
from .cache import cache_folder, fingerprint, provide
from .environments import REQUIREMENTS
from .shell import run
from .uv import create_environment, uv

RELEASE = REQUIREMENTS / "home-assistant.txt"
CONSTRAINTS = REQUIREMENTS / "home-assistant-constraints.txt"
# Besides those that Home Assistant always loads.
INTEGRATIONS = ["config", "conversation", "diagnostics", "history", "isal", "logbook", "mqtt"]
LIST_DEFAULTS = "from homeassistant import bootstrap; print(*bootstrap.DEFAULT_INTEGRATIONS)"


@cache
def python() -> Path:
    base = python314.find()
    release = RELEASE.read_text().strip()
    # A folder for each set of versions, so that two checkouts do not undo each other's.
    versions = fingerprint([base, release, CONSTRAINTS.read_text(), INTEGRATIONS])
    folder = cache_folder(f"home-assistant-{versions}")
    provide(folder, release, lambda folder: _install(folder, base, release))
    return folder / "bin/python"


def _install(folder: Path, base: Path, release: str) -> None:
    building = compiler.environment()
    interpreter = create_environment(folder, base)
    pinned = ["--directory", str(REQUIREMENTS), "--constraint", CONSTRAINTS.name]
    install = ["pip", "install", "--python", str(interpreter), *pinned]
    uv(*install, release, env=building)
    components = next(folder.glob("lib/python*/site-packages/homeassistant/components"))
    defaults = run(interpreter, "-c", LIST_DEFAULTS).split()
    uv(*install, *sorted(_libraries(components, [*INTEGRATIONS, *defaults])), env=building)


def _libraries(components: Path, domains: list[str]) -> set[str]:
    """What these integrations require, and those they depend on."""
    libraries: set[str] = set()
    pending, seen = set(domains), set[str]()
    while pending:
        seen.add(domain := pending.pop())
        manifest = json.loads((components / domain / "manifest.json").read_text())
        libraries.update(manifest.get("requirements", []))
        related = manifest.get("dependencies", []) + manifest.get("after_dependencies", [])
        pending |= set(related) - seen
    return libraries
