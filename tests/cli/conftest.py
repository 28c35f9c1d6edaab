"""A machine with made-up serial ports, and another program that holds one."""

import logging
import os
import subprocess
from contextlib import ExitStack

import pytest
from serial.tools.list_ports_common import ListPortInfo

from lab2mqtt.bus.transport import local_ports


class Machine:
    def __init__(self, root):
        self.ports = []
        self.dev, self.terminals = root / "dev", root / "sys"
        self.link_folders = [self.dev / "by-id", self.dev / "by-path"]
        for folder in (*self.link_folders, self.terminals / "console"):
            folder.mkdir(parents=True)

    def plug(self, device):
        self.ports.append(ListPortInfo(str(device), skip_link_detection=True))
        return self.ports[-1]

    def built_in(self, name, chip):
        self.plug(self.dev / name)
        if chip is not None:
            (self.terminals / name).mkdir()
            (self.terminals / name / "type").write_text(f"{chip}\n")

    def adapter(self, name, location, serial=None):
        """Return its by-id name, which it takes from any adapter that had it, as with udev."""
        port = self.plug(self.dev / name)
        port.vid, port.pid, port.serial_number, port.location = 0x1A86, 0x7523, serial, location
        by_id = self.dev / f"by-id/usb-{serial}-if{location.partition('.')[2] or 0}"
        by_id.unlink(missing_ok=True)
        for link in (by_id, self.dev / "by-path" / location):
            link.symlink_to(port.device)
        return str(by_id)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """For commands that run in the test's own process, which must never meet a real port."""
    machine = Machine(tmp_path)
    monkeypatch.setattr(local_ports.list_ports, "comports", lambda: machine.ports)
    monkeypatch.setattr(local_ports, "_LINK_FOLDERS", machine.link_folders)
    monkeypatch.setattr(local_ports, "_TERMINALS", machine.terminals)
    yield machine
    logging.disable(logging.NOTSET)


@pytest.fixture
def hold():
    """Has `sleep` keep a port open, with no lock, and returns the process."""
    with ExitStack() as stack:

        def hold(port):
            with open(port, "rb", opener=_not_as_terminal) as opened:
                holder = stack.enter_context(subprocess.Popen(["sleep", "600"], stdin=opened))
            stack.callback(holder.kill)
            return holder

        yield hold


def _not_as_terminal(path, flags):
    return os.open(path, flags | os.O_NOCTTY)
