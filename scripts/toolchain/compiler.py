"""A C and C++ compiler: the system's own, else unpacked from Debian."""

import os
import shlex
import shutil
from pathlib import Path

from . import apt
from .cache import cache_folder, provide
from .shell import ToolError, write_script

PROGRAMS = {"CC": "gcc", "CXX": "g++"}


def environment() -> dict[str, str]:
    """The environment variables with which a Python package's build finds the compiler."""
    if shutil.which("c++"):
        return {}
    if not apt.debian_mirror():
        raise ToolError(
            "two of Home Assistant's libraries are built from source, and c++ is missing: install "
            "g++ (Ubuntu), gcc-c++ (Fedora) or Xcode's command line tools (macOS)"
        )
    root = provide(cache_folder("g++"), "g++", _unpack, [apt.own_suite()])
    return {variable: str(root / "launchers" / name) for variable, name in PROGRAMS.items()}


def _unpack(root: Path) -> None:
    # Naming the suite brings every header and library, so the folder can be the system root.
    apt.unpack(["g++"], root, suite=apt.own_suite())
    # The system's libraries come first, because its C library must match its loader.
    folders = [*apt.library_folders(Path("/")), *apt.library_folders(root)]
    libraries = shlex.quote(os.pathsep.join(map(str, folders)))
    for name in PROGRAMS.values():
        programs = root / "usr/bin"
        command = shlex.join([str(programs / name), f"--sysroot={root}", f"-B{programs}"])
        write_script(root / "launchers" / name, f'LD_LIBRARY_PATH={libraries} exec {command} "$@"')
