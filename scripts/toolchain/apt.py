"""Unpacks Debian packages into a folder, without root and without changing the system."""

import getpass
import platform
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from .shell import ToolError, run

DEBIAN_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
TESTING = "forky"


def available() -> bool:
    return all(shutil.which(name) for name in ("apt-get", "dpkg-deb"))


def own_suite() -> str | None:
    return platform.freedesktop_os_release().get("VERSION_CODENAME")


def debian_mirror() -> str | None:
    """The Debian archive that this system uses; Ubuntu, for one, has none."""
    if not available() or not DEBIAN_KEYRING.exists():
        return None
    query = ["--no-release-info", "--format", "$(REPO_URI)", f"Release: {own_suite()}"]
    addresses = run("apt-get", "indextargets", *query, "Component: main").split()
    mirrors = [address for address in addresses if address.endswith("/debian/")]
    # Vendors' archives end the same way, but further down their sites.
    return min(mirrors, key=lambda address: len(urlsplit(address).path), default=None)


def download_settings() -> list[str]:
    """How this system's apt reaches its archives, such as by a proxy, as lines of apt.conf."""
    names = ["http", "https", "Check-Valid-Until", "Check-Date"]
    return run("apt-config", "dump", *(f"Acquire::{name}" for name in names)).splitlines()


def unpack(packages: Sequence[str], root: Path, *, suite: str | None = None) -> None:
    """Unpack the packages, and those of their dependencies that the system lacks.

    Packages from a named Debian `suite` bring all their dependencies, down to the C library.
    """
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        apt_get = ["apt-get", "-qq", "-c", str(_configure(work, suite))]
        try:
            run(*apt_get, "update", "--error-on=any")
        except ToolError:
            # Among the system's archives, one vendor's may be unreachable while the rest work.
            if suite:
                raise
        options = ["--download-only", "--no-install-recommends", "--reinstall"]
        run(*apt_get, "install", *options, *packages)
        for archive in sorted(work.glob("cache/archives/*.deb")):
            run("dpkg-deb", "--extract", archive, root)


def library_folders(root: Path) -> list[Path]:
    return [*root.glob("usr/lib/*-linux-gnu*"), *root.glob("lib/*-linux-gnu*"), root / "usr/lib"]


def loader_command(root: Path) -> list[str]:
    """What starts a program from a newer suite, which needs that suite's C library."""
    loader = next(root.glob("usr/lib/*-linux-gnu*/ld-linux*.so.?"))
    return [str(loader), "--library-path", str(loader.parent)]


def _configure(work: Path, suite: str | None) -> Path:
    (work / "lists/partial").mkdir(parents=True)
    (work / "cache/archives/partial").mkdir(parents=True)
    settings: dict[str, object] = {
        "Dir::State::lists": work / "lists",
        "Dir::State::extended_states": work / "extended_states",
        "Dir::Cache": work / "cache",
        "Dir::Log": work,
        "Debug::NoLocking": "true",
        "Acquire::Languages": "none",
        "APT::Sandbox::User": getpass.getuser(),
    }
    if suite:
        source = f"deb [signed-by={DEBIAN_KEYRING}] {debian_mirror()} {suite} main\n"
        (work / "sources.list").write_text(source)
        (work / "status").touch()
        settings |= {
            "Dir::Etc::sourcelist": work / "sources.list",
            "Dir::Etc::sourceparts": "-",
            "Dir::State::status": work / "status",
        }
    # The system's hooks would tidy and index the system's own folders.
    lines = ["#clear APT::Update;", *(f'{key} "{value}";' for key, value in settings.items())]
    path = work / "apt.conf"
    path.write_text("\n".join(lines) + "\n")
    return path
