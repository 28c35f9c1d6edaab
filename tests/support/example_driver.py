"""The manual's example driver, built in or as a package, and a thermometer that answers it."""

import re
import shutil
import socket
import socketserver
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import lab2mqtt
from scripts.toolchain.uv import uv
from scripts.toolchain.wheels import wheelhouse
from tests.support.ports import HOST
from tests.support.waiting import DEFAULT_TIMEOUT

MANUAL = Path(__file__).parents[2] / "docs/contributing.md"


def manual_block(language):
    return re.search(rf"(?s)```{language}\n(.*?)```", MANUAL.read_text(encoding="utf-8"))[1]


def install_package(folder, files):
    """Build a package from these files, and install it offline into an empty folder.

    Return that folder, for PYTHONPATH.
    """
    source, target = folder / "source", folder / "installed"
    for name, text in files.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text, encoding="utf-8")
    offline = ["--offline", "--no-index", f"--find-links={wheelhouse()}"]
    uv("pip", "install", "--python", sys.executable, "--target", target, *offline, source)
    return target


def install_example(folder, source):
    """Install a driver exactly as the manual packages its example."""
    files = {"pyproject.toml": manual_block("toml")}
    return install_package(folder, files | {"lab2mqtt_thermometer.py": source})


class _Thermometer(socketserver.BaseRequestHandler):
    def handle(self):
        pending = b""
        with suppress(ConnectionError):
            while data := self.request.recv(4096):
                *lines, pending = (pending + data).split(b"\r")
                for line in lines:
                    if line.endswith(self.server.question):
                        self.request.sendall(self.server.answer)


@contextmanager
def thermometer_gateway(question=b"T?", answer=b"T=-21.5\r"):
    """Yield the port of a gateway with a thermometer that reads -21.5."""
    with socketserver.ThreadingTCPServer((HOST, 0), _Thermometer) as server:
        server.daemon_threads, server.question, server.answer = True, question, answer
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield f"socket://{HOST}:{server.server_address[1]}"
        finally:
            server.shutdown()
            thread.join()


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
