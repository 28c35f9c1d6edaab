"""Why the system does not let the bridge open a port."""

import errno
import os
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from lab2mqtt.bus.transport import permissions
from lab2mqtt.bus.transport.ports import PortProtocol, open_port
from lab2mqtt.errors import PortError

DRIVERS = """Character devices:
  4 /dev/vc/0
  4 tty
  4 ttyS
188 ttyUSB
204 ttyAMA
236 max310x

Block devices:
236 device-mapper
"""


@pytest.fixture
def refusal(monkeypatch, tmp_path):
    """Returns the reason for a port that fails with `number`. With no `device`, it is hidden."""
    real_stat = Path.stat

    async def refuse(number, name, device=None, mode=0o660, may_access=False):
        port = tmp_path / name

        def fail(*_, **__):
            raise serial.SerialException(number, "could not open port")

        def status(path, **options):
            if path != port:
                return real_stat(path, **options)
            if not device:
                raise PermissionError(errno.EACCES, "Permission denied")
            numbers = os.makedev(*device)
            return SimpleNamespace(st_rdev=numbers, st_gid=14, st_mode=stat.S_IFCHR | mode)

        with monkeypatch.context() as patch, pytest.raises(PortError) as caught:  # noqa: PT012
            patch.setattr(serial, "Serial", fail)
            patch.setattr(Path, "stat", status)
            patch.setattr(os, "access", lambda *_: may_access)
            patch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name="uucp"))
            await open_port(str(port), 9600, PortProtocol(print, print))
        return str(caught.value).removeprefix(f"cannot open {port}: ")

    (tmp_path / "devices").write_text(DRIVERS)
    monkeypatch.setattr(permissions, "_DRIVERS", tmp_path / "devices")
    return refuse


@pytest.mark.parametrize(
    ("name", "device", "driver", "rule"),
    [
        ("ttyS0", (4, 64), "ttyS", "4:64"),
        ("ttyAMA10", (204, 74), "ttyAMA", "204:74"),
        ("ttyMAX0", (236, 0), "max310x", "236:0"),
        ("ttyXYZ0", (99, 1), "DRIVER", "99:1"),
        ("hidden", None, "DRIVER", "MAJOR:MINOR"),
    ],
)
async def test_a_sandbox_is_named_with_the_rule_that_it_needs(refusal, name, device, driver, rule):
    reason = await refusal(errno.EPERM, name, device)
    assert reason.startswith("the sandbox does not allow this port")
    assert f"`DeviceAllow=char-{driver} rw`" in reason
    assert f"`c {rule} rw`" in reason
    assert "group" not in reason


@pytest.mark.parametrize(
    ("port", "advice"),
    [
        ({"device": (188, 0)}, "the `uucp` group, then log in again (a service needs"),
        (
            {"device": (4, 64), "mode": 0o620},
            "to read and write the port, which it lacks (crw--w----)",
        ),
        ({"device": (188, 0), "may_access": True}, "check AppArmor or SELinux"),
        ({}, "may not enter a folder on the way to it"),
    ],
)
async def test_a_file_mode_is_told_from_other_causes(refusal, port, advice):
    reason = await refusal(errno.EACCES, "ttyX0", **port)
    assert advice in reason
    assert "DeviceAllow" not in reason
