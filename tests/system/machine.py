"""A virtual machine with no network, whose USB adapters lead to simulated lines on this machine."""

import base64
import itertools
import json
import os
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from scripts.toolchain import debian_systems, programs
from tests.support.process import Process
from tests.support.waiting import wait_until

# Emulation on a busy machine is slow. These limits run out only when a test fails.
SLOW = 180.0
VERY_SLOW = 900.0
POLL = 0.3

_PROCESSOR = "kvm64"  # it lacks x86-64-v2, and is the default of older Proxmox machines
_STREAMS = ("out-data", "err-data")


class Machine(Process):
    """`start` boots it and `cut_power` ends it at once. Its log is the machine's console."""

    def __init__(self, disk):
        self._sockets = tempfile.TemporaryDirectory(prefix="l2m-")  # their paths must be short
        self._monitor = self._agent = None
        self.adapters, self._numbers = {}, itertools.count()
        super().__init__("console", _qemu(disk, Path(self._sockets.name)), disk.parent)

    def __exit__(self, *error):
        super().__exit__(*error)
        self._disconnect()
        self._sockets.cleanup()

    def start(self, adapters=None):
        """Switch it on with these adapters, as {serial number: line}, and wait until it is up."""
        self._disconnect()
        self.adapters.clear()
        super().start()
        self._monitor = self._connect("monitor")
        self._monitor.ask("qmp_capabilities")
        for serial_number, line in (adapters or {}).items():
            self.plug(serial_number, line)
        self._monitor.ask("cont")
        self._agent = self._connect("agent")
        self._agent.ask("guest-ping")  # the request waits in the port until the agent runs

    def cut_power(self):
        """What the machine has not yet written to its disk is lost."""
        self.kill()

    def shut_down(self):
        self._agent.ask("guest-exec", path="/usr/bin/systemctl", arg=["poweroff"])
        self.wait_exit(SLOW)

    def plug(self, serial_number, line):
        """Plug in an FTDI adapter. The line gets the baud rate that the kernel's driver sets."""
        name = self.adapters[serial_number] = f"adapter{next(self._numbers)}"
        backend = {"type": "serial", "data": {"device": os.path.realpath(line.port)}}
        self._monitor.ask("chardev-add", id=name, backend=backend)
        self._monitor.ask(
            "device_add", driver="usb-serial", id=name, chardev=name, serial=serial_number
        )

    def unplug(self, serial_number):
        name = self.adapters.pop(serial_number)
        self._monitor.ask("device_del", id=name)
        self._monitor.wait_event("DEVICE_DELETED", device=name)
        self._monitor.ask("chardev-remove", id=name)

    def run(self, command, *, typed="", check=True, timeout=SLOW):
        """Run a shell's line or a list of arguments as root, and return all that it prints."""
        __tracebackhide__ = True
        words = ["/bin/sh", "-ec", command] if isinstance(command, str) else command
        arguments = {"path": words[0], "arg": words[1:], "capture-output": True}
        if typed:
            arguments["input-data"] = base64.b64encode(typed.encode()).decode()
        pid = self._agent.ask("guest-exec", **arguments)["pid"]

        def ended():
            status = self._agent.ask("guest-exec-status", pid=pid)
            return status["exited"] and status

        status = wait_until(ended, f"{command!r} to end", timeout, interval=POLL)
        printed = b"".join(base64.b64decode(status.get(key, "")) for key in _STREAMS)
        output = printed.decode(errors="replace").strip()
        assert not check or status.get("exitcode") == 0, f"{command!r} failed:\n{output}"
        return output

    def _connect(self, name):
        def connect():
            with suppress(FileNotFoundError, ConnectionRefusedError):
                return _Connection(Path(self._sockets.name, name))

        return self.wait_while_running(connect, f"QEMU's {name} socket", SLOW)

    def _disconnect(self):
        for connection in filter(None, (self._monitor, self._agent)):
            connection.close()
        self._monitor = self._agent = None


class _Connection:
    """QEMU's monitor and its agent in the machine both take and give one JSON object a line."""

    def __init__(self, path):
        with socket.socket(socket.AF_UNIX) as stream:
            stream.settimeout(VERY_SLOW)
            stream.connect(str(path))
            self._file = stream.makefile("rw")
        self._events = []

    def ask(self, command, /, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._file, flush=True)
        while "return" not in (message := self._receive()):
            assert "error" not in message, f"{command} failed: {message['error']}"
        return message["return"]

    def wait_event(self, name, **data):
        while not any(kind == name and data.items() <= got.items() for kind, got in self._events):
            self._receive()

    def close(self):
        with suppress(OSError):
            self._file.close()

    def _receive(self):
        line = self._file.readline()
        assert line, "QEMU has ended"
        message = json.loads(line)
        if "event" in message:
            self._events.append((message["event"], message.get("data", {})))
        return message


def _qemu(disk, sockets):
    boot = debian_systems.machine() / "boot"
    # With KVM, the real processor would run the instructions that the emulated one must lack.
    options = [
        ("-accel", "tcg"),
        ("-cpu", _PROCESSOR),
        ("-m", "1536"),
        ("-nic", "none"),
        ("-display", "none"),
        ("-serial", "stdio"),
        ("-kernel", next(boot.glob("vmlinuz-*"))),
        ("-initrd", next(boot.glob("initrd.img-*"))),
        ("-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1"),
        ("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"),
        ("-device", "qemu-xhci"),
        ("-device", "virtio-rng-pci"),
        ("-qmp", f"unix:{sockets}/monitor,server=on,wait=off"),
        ("-chardev", f"socket,id=agent,path={sockets}/agent,server=on,wait=off"),
        ("-device", "virtio-serial-pci"),
        ("-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"),
    ]
    program = programs.find("qemu-system-x86_64")
    return [program, "-nodefaults", "-no-reboot", "-S", *itertools.chain(*options)]
