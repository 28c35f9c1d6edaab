"""Explains why the system does not let this process open a serial port."""

import grp
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

_DRIVERS = Path("/proc/devices")
_GROUP_MAY_USE = stat.S_IRGRP | stat.S_IWGRP


def explain_sandbox(port: str) -> str:
    """Explain EPERM, which comes from the device rules of a systemd unit or a container."""
    driver, numbers = "DRIVER", "MAJOR:MINOR"
    with suppress(OSError):
        node = Path(port).resolve()
        device = node.stat().st_rdev
        numbers = f"{os.major(device)}:{os.minor(device)}"
        driver = _driver_of(node, os.major(device)) or driver
    return (
        f"the sandbox does not allow this port; add `DeviceAllow=char-{driver} rw` to the systemd "
        f"unit, or the device rule `c {numbers} rw` to the container"
    )


def explain_file_mode(port: str) -> str:
    """Explain EACCES, which usually comes from the mode of the port or of a folder above it."""
    try:
        status = Path(port).stat()
    except OSError:
        return (
            "permission denied; this user may not enter a folder on the way to it (the systemd "
            "unit closes all home folders)"
        )
    if os.access(port, os.R_OK | os.W_OK):
        return (
            "permission denied, though the port's permissions allow this user; check AppArmor or "
            "SELinux"
        )
    group = "dialout"
    with suppress(KeyError):
        group = grp.getgrgid(status.st_gid).gr_name if status.st_gid else group
    advice = f"permission denied; add this user to the `{group}` group, then log in again"
    if status.st_gid and status.st_mode & _GROUP_MAY_USE == _GROUP_MAY_USE:
        return f"{advice} (a service needs `SupplementaryGroups=`, and a container `group_add`)"
    mode = stat.filemode(status.st_mode)
    return (
        f"{advice}; that group also needs the right to read and write the port, which it lacks "
        f"({mode})"
    )


def _driver_of(node: Path, major: int) -> str | None:
    """Return the name that `DeviceAllow=` takes. Several drivers may share a major number."""
    characters = _DRIVERS.read_text().partition("Block devices")[0]
    names: list[str] = re.findall(rf"(?m)^ *{major} (\S+)$", characters)
    return max(names, key=lambda name: (node.name.startswith(name), len(name)), default=None)
