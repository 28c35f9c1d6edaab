"""`scripts/demo --home-assistant`: the simulated lab in a real Home Assistant, on loopback."""

import argparse
import getpass
import json
import signal
import socket
import subprocess
import tempfile
import textwrap
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from toolchain import home_assistant, home_assistant_folder, programs
from toolchain.environments import CHECKOUT, demo_environment
from toolchain.shell import ToolError, say

HOST = "127.0.0.1"
USUAL_PORT = 8123
BRIDGE = "demo"
DASHBOARD = "simulated-lab"
START_TIMEOUT = 300.0
STOP_TIMEOUT = 30.0
POLL_INTERVAL = 0.25
REPORTED_LINES = 30
AUTOMATIONS_VIEW = Path(__file__).with_name("home_assistant_demo.yaml")
# Something to notify, and a sensor that keeps its latest messages for the dashboard.
PHONE = {
    "notify": [{"name": "Demo phone", "unique_id": "phone", "command_topic": "demo/phone"}],
    "sensor": [
        {
            "name": "Demo phone messages",
            "unique_id": "messages",
            "device_class": "timestamp",
            "state_topic": "demo/phone",
            "value_template": "{{ now().isoformat() }}",
            "json_attributes_topic": "demo/phone",
            "json_attributes_template": (
                "{% set new = {'time': now().strftime('%H:%M:%S'), 'text': value} %}"
                "{{ {'messages': [new] + this.attributes.get('messages', [])[:9]} | to_json }}"
            ),
        }
    ],
}


class Servers(ExitStack):
    """Starts programs in the background with a log each, and stops them in reverse order."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, *command: str | Path) -> None:
        with self._log(name).open("wb") as log:
            # In its own session, or Ctrl+C would stop the broker before its clients.
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        self._running[name] = process
        self.callback(_stop, process)

    def watch(self, until: Callable[[], bool], timeout: float) -> bool:
        """Return whether the condition came true in time. Raise if a program exits meanwhile."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            for name, process in self._running.items():
                if process.poll() is not None:
                    raise ToolError(f"{name} exited with {process.returncode}:\n{self._tail(name)}")
            if until():
                return True
            time.sleep(POLL_INTERVAL)
        return False

    def wait_ready(self, name: str, ready: Callable[[], bool]) -> None:
        if not self.watch(ready, START_TIMEOUT):
            raise ToolError(f"{name} is not ready after {START_TIMEOUT:g} s:\n{self._tail(name)}")

    def _log(self, name: str) -> Path:
        return self._folder / f"{name}.log"

    def _tail(self, name: str) -> str:
        return "\n".join(self._log(name).read_text(errors="replace").splitlines()[-REPORTED_LINES:])


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):  # a second Ctrl+C kills it at once
        process.wait(STOP_TIMEOUT)
    process.kill()
    process.wait()


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/demo --home-assistant",
        description="Show the simulated lab in a Home Assistant that is deleted afterwards.",
    )
    parser.add_argument("--port", type=int, help=f"Home Assistant's; {USUAL_PORT} if that is free")
    parser.add_argument(
        "--duration", type=float, default=float("inf"), metavar="SECONDS", help="stop after this"
    )
    options = parser.parse_args(arguments)
    port = _free_port(USUAL_PORT, 0) if options.port is None else _free_port(options.port)
    for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop_signal, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        _run(port, options.duration)


def _run(port: int, duration: float) -> None:
    with ThreadPoolExecutor() as pool:
        mosquitto = pool.submit(programs.find, "mosquitto")
        commands = pool.submit(demo_environment)
        home_assistant.python()
    with tempfile.TemporaryDirectory(prefix="lab2mqtt-") as name, Servers(Path(name)) as servers:
        say("Starting Mosquitto, the simulated lab and Home Assistant")
        broker_port = _free_port(0)
        settings = Path(name, "mosquitto.conf")
        settings.write_text(
            f"user {getpass.getuser()}\nlistener {broker_port} {HOST}\n"
            "allow_anonymous true\nset_tcp_nodelay true\n"
        )
        servers.start("mosquitto", mosquitto.result(), "-c", settings)
        servers.wait_ready("mosquitto", lambda: _is_listening(broker_port))
        broker = [f"--host={HOST}", f"--port={broker_port}", f"--id={BRIDGE}"]
        servers.start("lab2mqtt", commands.result() / "lab2mqtt", "demo", *broker)
        folder = Path(name, "home-assistant")
        token = _create_home_assistant(folder, port, broker_port)
        servers.start("home-assistant", *home_assistant_folder.command(folder))
        servers.wait_ready("home-assistant", lambda: _shows_the_lab(port, token))
        print(
            f"\n  Open      http://{HOST}:{port}/{DASHBOARD}"
            f"\n  User name {home_assistant_folder.USERNAME}"
            f"\n  Password  {home_assistant_folder.PASSWORD}"
            f"\n  Broker    {HOST}:{broker_port}"
            f"\n  Logs      {name}"
            "\n\nCtrl+C stops everything, and deletes this Home Assistant.",
            flush=True,
        )
        servers.watch(lambda: False, duration)


def _create_home_assistant(folder: Path, port: int, broker_port: int) -> str:
    dashboard = {"mode": "yaml", "filename": "dashboard.yaml", "title": "Lab", "icon": "mdi:flask"}
    token = home_assistant_folder.create(
        folder,
        port=port,
        mqtt={"broker": HOST, "port": broker_port},
        configuration={
            **dict.fromkeys(["recorder", "history", "logbook"]),
            "homeassistant": {"country": "IT"},  # any will do; with none it shows a repair notice
            "lovelace": {"dashboards": {DASHBOARD: dashboard}},
            "mqtt": PHONE,
        },
        components=[home_assistant_folder.COMPONENT],
        bridges=[BRIDGE],
    )
    # The editors of scenes and scripts write these files, which count only if they are included.
    with (folder / "configuration.yaml").open("a", encoding="utf-8") as configuration:
        for domain, empty in (("scene", "[]"), ("script", "{}")):
            configuration.write(f"{domain}: !include {domain}s.yaml\n")
            (folder / f"{domain}s.yaml").write_text(empty)
    lab = (CHECKOUT / "examples/dashboard.yaml").read_text("utf-8")
    view = textwrap.indent(AUTOMATIONS_VIEW.read_text("utf-8"), "  ")
    (folder / "dashboard.yaml").write_text(lab + view, "utf-8")
    home_assistant_folder.store(
        folder, "frontend.system_data", {"core": {"default_panel": DASHBOARD}}
    )
    return token


def _free_port(*candidates: int) -> int:
    """The first of these that is free, where 0 stands for any."""
    for candidate in candidates:
        with socket.socket() as probe, suppress(OSError, OverflowError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
            probe.bind((HOST, candidate))
            return int(probe.getsockname()[1])
    raise ToolError(f"port {candidates[0]} is in use or not allowed; choose another with --port")


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _shows_the_lab(port: int, token: str) -> bool:
    def get(path: str) -> Any:
        with closing(HTTPConnection(HOST, port, timeout=STOP_TIMEOUT)) as connection:
            connection.request("GET", f"/api/{path}", None, {"Authorization": f"Bearer {token}"})
            return json.load(connection.getresponse())

    try:
        return bool(
            get("config")["state"] == "RUNNING" and get("states/light.lamp")["state"] == "on"
        )
    except (OSError, HTTPException, ValueError, KeyError):
        return False
