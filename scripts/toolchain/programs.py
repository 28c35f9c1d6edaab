"""Native programs: the system's own, else unpacked with apt, else installed with Homebrew."""

import os
import shlex
import shutil
import sys
from functools import cache
from pathlib import Path

from . import apt
from .cache import cache_folder, provide
from .shell import ToolError, run, say, write_script

# Program -> its package. Except for procps, each has the same name in Debian, Fedora and Homebrew.
PACKAGES = {
    "chromium": "chromium",
    "mosquitto": "mosquitto",
    "mosquitto_passwd": "mosquitto",
    "ser2net": "ser2net",
}
if sys.platform == "linux":
    PACKAGES |= {"ps": "procps", "systemd-analyze": "systemd"}
# Only scripts/system-test needs these, and it runs only on Debian.
SYSTEM_TEST_PACKAGES = {
    "mke2fs": "e2fsprogs",
    "mmdebstrap": "mmdebstrap",
    "qemu-system-x86_64": "qemu-system-x86",
}
OTHER_NAMES = {
    "chromium": [
        "google-chrome",
        "chromium-browser",
        "/Applications/Chromium.app/Contents/MacOS/Chromium",
        "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    ]
}
# Package -> libraries that it would look for under /usr, and the variable that names their folder.
PRIVATE_LIBRARIES = {
    "chromium": {"usr/lib/*/pulseaudio/*.so": "LD_LIBRARY_PATH"},
    "ser2net": {"usr/libexec/**/libgensio_*.so": "GENSIO_LIBRARY_PATH"},
    "systemd": {"usr/lib/*/systemd/*.so": "LD_LIBRARY_PATH"},
}
SERVER_FOLDERS = ["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]


@cache
def find(name: str) -> Path:
    if path := _which(name, [*os.get_exec_path(), *SERVER_FOLDERS]):
        return path
    package = (PACKAGES | SYSTEM_TEST_PACKAGES)[name]
    advice = f"{name} is missing: install the package {package} with your package manager"
    try:
        if apt.available():
            root = provide(
                cache_folder(package), package, _unpack, PRIVATE_LIBRARIES.get(package, {})
            )
            launcher = root / "launchers" / name
            if launcher.exists():  # Ubuntu's chromium only points at a snap
                return launcher
        if shutil.which("brew") and (path := _brew(name, package)):
            return path
    except ToolError as error:
        raise ToolError(f"{error}\n{advice}") from error
    raise ToolError(advice)


def _which(name: str, folders: list[str]) -> Path | None:
    for each in [name, *OTHER_NAMES.get(name, [])]:
        if path := shutil.which(each, path=os.pathsep.join(folders)):
            return Path(path)
    return None


def _unpack(root: Path) -> None:
    apt.unpack([root.name], root)
    paths = {"LD_LIBRARY_PATH": apt.library_folders(root)}
    for pattern, variable in PRIVATE_LIBRARIES.get(root.name, {}).items():
        paths.setdefault(variable, []).extend(sorted({each.parent for each in root.glob(pattern)}))
    settings = " ".join(
        f"{variable}={shlex.quote(os.pathsep.join(map(str, folders)))}"
        for variable, folders in paths.items()
    )
    # The later one wins: usr/bin/chromium is a script that looks for the real one under /usr.
    patterns = ["bin/*", "usr/*bin/*", "usr/lib/chromium/chromium"]
    for program in [each for pattern in patterns for each in root.glob(pattern)]:
        write_script(
            root / "launchers" / program.name,
            f'{settings} exec {shlex.quote(str(program))} "$@"',
        )


def _brew(name: str, package: str) -> Path | None:
    prefix = run("brew", "--prefix", package)
    folders = [f"{prefix}/bin", f"{prefix}/sbin"]
    if not _which(name, folders):
        say(f"Installing {package} with Homebrew")
        run("brew", "install", package)
    return _which(name, folders)
