"""Runs the thermometer that the manual shows as a whole driver."""

import re
import shutil
import socket
from contextlib import contextmanager
from pathlib import Path

import lab2mqtt
from tests.support.ports import HOST
from tests.support.waiting import DEFAULT_TIMEOUT


@contextmanager
def example_thermometer(source, folder, start_bridge, mqtt):
    """Add this driver to a copy of the bridge, and bring it online as `room`, at -21.5."""
    devices = shutil.copytree(Path(lab2mqtt.__file__).parent, folder / "lab2mqtt") / "devices"
    (devices / "thermometer").mkdir()
    (devices / "thermometer/driver.py").write_text(source, encoding="utf-8")
    entry = r"from .thermometer.driver import Thermometer\n\1Thermometer, "
    registry = devices / "registry.py"
    registry.write_text(re.sub(r"(?m)^(_TYPES.* = \()", entry, registry.read_text()))

    with socket.create_server((HOST, 0)) as gateway:
        gateway.settimeout(DEFAULT_TIMEOUT)
        keys = {"type": "thermometer", "port": f"socket://{HOST}:{gateway.getsockname()[1]}"}
        start_bridge({"room": keys}, env={"PYTHONPATH": str(folder)})
        with gateway.accept()[0] as thermometer:
            thermometer.settimeout(DEFAULT_TIMEOUT)
            while mqtt.state("room/availability") != "online":
                assert thermometer.recv(3) == b"T?\r"
                thermometer.sendall(b"T=-21.5\r")
            yield
