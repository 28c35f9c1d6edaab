"""Python 3.14, for Home Assistant: the system's own, else Debian testing's, else uv's."""

import shlex
import shutil
from contextlib import suppress
from pathlib import Path

from . import apt
from .cache import cache_folder, provide
from .shell import ToolError, run, say, write_script
from .uv import uv

CHECK = "import ctypes, sqlite3, ssl, sys, zlib; assert sys.version_info >= (3, 14, 2)"


def find() -> Path:
    with suppress(ToolError):
        return Path(run("python3.14", "-c", f"{CHECK}; print(sys.executable)"))
    if apt.debian_mirror():
        try:
            root = provide(cache_folder("python3.14-debian"), "Python 3.14", _unpack)
            return root / "usr/bin/python3.14"
        except ToolError as error:
            say(f"Debian's Python 3.14 cannot be used: {error}")
    try:
        root = provide(cache_folder("python3.14-uv"), "Python 3.14", _download)
    except ToolError as error:
        advice = "Home Assistant needs Python 3.14.2 or later: put one on PATH as python3.14"
        raise ToolError(f"{error}\n{advice}") from error
    return next(root.glob("cpython-3.14.*/bin/python3.14"))


def _download(root: Path) -> None:
    uv("python", "install", "--no-bin", "--install-dir", root, "3.14")


def _unpack(root: Path) -> None:
    apt.unpack(["python3.14", "libpython3.14-dev", "libstdc++6"], root, suite=apt.TESTING)
    python = root / "usr/bin/python3.14"
    binary = python.rename(python.with_name("python3.14.bin"))
    # --argv0 keeps the name it was called by, from which Python finds its virtual environment.
    start = shlex.join(apt.loader_command(root))
    write_script(python, f'exec {start} --argv0 "$0" {shlex.quote(str(binary))} "$@"')
    # The generic pyconfig.h only includes this one, from where the compiler will not look.
    headers = root / "usr/include"
    shutil.copy(next(headers.glob("*-linux-gnu*/python3.14/pyconfig.h")), headers / "python3.14")
    run(python, "-c", CHECK)
