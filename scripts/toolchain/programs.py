"""Native programs: the system's own, else unpacked with apt, else installed with Homebrew."""

import os
import shlex
import shutil
from functools import cache
from pathlib import Path

from . import apt
from .cache import cache_folder, provide
from .shell import ToolError, run, say, write_script

# Program -> its package, which has the same name in Debian, Fedora and Homebrew.
PACKAGES = {"mosquitto": "mosquitto", "mosquitto_passwd": "mosquitto", "ser2net": "ser2net"}
SERVER_FOLDERS = ["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]


@cache
def find(name: str) -> Path:
    if path := _which(name, [*os.get_exec_path(), *SERVER_FOLDERS]):
        return path
    package = PACKAGES[name]
    advice = f"{name} is missing: install the package {package} with your package manager"
    try:
        if apt.available():
            return provide(cache_folder(package), package, _unpack) / "launchers" / name
        if shutil.which("brew") and (path := _brew(name, package)):
            return path
    except ToolError as error:
        raise ToolError(f"{error}\n{advice}") from error
    raise ToolError(advice)


def _which(name: str, folders: list[str]) -> Path | None:
    path = shutil.which(name, path=os.pathsep.join(folders))
    return Path(path) if path else None


def _unpack(root: Path) -> None:
    apt.unpack([root.name], root)
    # ser2net looks for gensio's plug-ins on the library path too.
    folders = [*apt.library_folders(root), *root.glob("usr/libexec/gensio*")]
    libraries = shlex.quote(os.pathsep.join(map(str, folders)))
    for program in root.glob("usr/*bin/*"):
        write_script(
            root / "launchers" / program.name,
            f'LD_LIBRARY_PATH={libraries} exec {shlex.quote(str(program))} "$@"',
        )


def _brew(name: str, package: str) -> Path | None:
    prefix = run("brew", "--prefix", package)
    folders = [f"{prefix}/bin", f"{prefix}/sbin"]
    if not _which(name, folders):
        say(f"Installing {package} with Homebrew")
        run("brew", "install", package)
    return _which(name, folders)
