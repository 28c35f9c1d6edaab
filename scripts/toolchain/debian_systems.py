"""Whole Debian systems in folders, for the system test. Making one needs root."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from . import apt, programs
from .cache import cache_folder, fingerprint, provide
from .shell import ToolError, run

_MACHINE_PACKAGES = [
    *("linux-image-amd64", "systemd-sysv", "udev", "dbus", "kmod", "qemu-guest-agent"),
    *("git", "sudo", "python3-venv", "procps", "mosquitto", "mosquitto-clients"),
]
# The initial RAM disk gets only what mounts the root, so that an emulated boot is short.
_MACHINE_FILES = {
    "etc/initramfs-tools/conf.d/small": "MODULES=list",
    "usr/share/initramfs-tools/modules.d/disk": "virtio_pci\nvirtio_blk\next4",
}
_IMAGE_PACKAGES = ["python3.14", "python3-pip", "tini"]


def machine() -> Path:
    """This system's own release of Debian, with a kernel, systemd and what the manual asks for."""
    return _system("machine", apt.own_suite(), _MACHINE_PACKAGES, _MACHINE_FILES)


def image_base() -> Path:
    """Debian with Python 3.14, which stands in for the base image that the Dockerfile names."""
    return _system("image-base", apt.TESTING, _IMAGE_PACKAGES, {})


def _system(name: str, suite: str | None, packages: Sequence[str], files: dict[str, str]) -> Path:
    mirror = apt.debian_mirror()
    if not mirror or not suite:
        raise ToolError("this system is not Debian, or its apt knows no Debian archive")

    def install(folder: Path) -> None:
        hooks = [
            f'--essential-hook=echo {shlex.quote(text)} | install -D -m 644 /dev/stdin "$1/{path}"'
            for path, text in files.items()
        ]
        options = ["--variant=apt", f"--include={','.join(packages)}", "--dpkgopt=force-unsafe-io"]
        options += (f"--aptopt={line}" for line in apt.download_settings())
        source = f"deb [signed-by={apt.DEBIAN_KEYRING}] {mirror} {suite} main"
        # In its own mount namespace, an interrupted run leaves nothing mounted in the cache.
        command = ["unshare", "--mount", str(programs.find("mmdebstrap")), "--mode=root"]
        run(*command, *options, *hooks, suite, folder / "root", source)

    folder = cache_folder(f"{name}-{fingerprint([suite, packages, files])}")
    return provide(folder, f"a Debian system ({suite})", install) / "root"
