"""Node.js and npm: the system's own, else conda-forge's, Debian testing's or Homebrew's."""

import os
import shlex
import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import apt
from .cache import cache_folder, provide
from .shell import ToolError, run, say, write_script

OLDEST = 20
CHECK = f"process.exit(parseInt(process.versions.node) >= {OLDEST} ? 0 : 1)"
CONDA_CLIENTS = ["micromamba", "mamba", "conda"]
# Debian's build loads parts of itself from the first folder, and no option changes that. The
# second name has the same length, so it can replace the first inside the library. It stands for
# whichever folder the launcher has opened as descriptor 9.
DEBIAN_MODULES, UNPACKED_MODULES = b"/usr/share/nodejs/", b"/proc/self/fd/9/./"


@cache
def environment() -> Mapping[str, str]:
    """The environment variables with which `node` and `npm` run, and are new enough."""
    with suppress(ToolError):
        return _checked({})
    for source in (_from_conda, _from_debian, _from_homebrew):
        try:
            if folder := source():
                return _checked({"PATH": os.pathsep.join([str(folder), *os.get_exec_path()])})
        except ToolError as error:
            say(f"This Node.js cannot be used: {error}")
    raise ToolError(f"Node.js {OLDEST} or later is missing: put node and npm on PATH")


def _checked(variables: Mapping[str, str]) -> Mapping[str, str]:
    run("node", "--eval", CHECK, env=variables)
    run("npm", "--version", env=variables)
    return variables


def _from_conda() -> Path | None:
    client = next(filter(shutil.which, CONDA_CLIENTS), None)
    if not client:
        return None

    def install(root: Path) -> None:
        options = ["--yes", "--override-channels", "--channel=conda-forge"]
        downloads = {"CONDA_PKGS_DIRS": str(root / "downloads")}
        run(client, "create", "-p", root / "env", *options, f"nodejs>={OLDEST}", env=downloads)

    return provide(cache_folder("node-conda"), "Node.js", install, [OLDEST]) / "env/bin"


def _from_debian() -> Path | None:
    if not apt.debian_mirror():
        return None
    return provide(cache_folder("node-debian"), "Node.js", _unpack, [OLDEST]) / "launchers"


def _unpack(root: Path) -> None:
    apt.unpack(["nodejs", "npm"], root, suite=apt.TESTING)
    library = next(root.glob("usr/lib/*/libnode.so.*"))
    library.write_bytes(library.read_bytes().replace(DEBIAN_MODULES, UNPACKED_MODULES))
    modules = shlex.quote(str(root / "usr/share/nodejs"))
    node = shlex.join([*apt.loader_command(root), str(root / "usr/bin/node")])
    write_script(root / "launchers/node", f'NODE_PATH={modules} exec {node} "$@" 9<{modules}')
    npm = shlex.join([str(root / "launchers/node"), str(root / "usr/bin/npm")])
    write_script(root / "launchers/npm", f'exec {npm} "$@"')


def _from_homebrew() -> Path | None:
    if not shutil.which("brew"):
        return None
    folder = Path(run("brew", "--prefix", "node"), "bin")
    if not (folder / "node").exists():
        say("Installing Node.js with Homebrew")
        run("brew", "install", "node")
    return folder
