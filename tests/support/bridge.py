"""The real lab2mqtt, as a process."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

from lab2mqtt.files import write_atomically
from tests.support.process import Process, kill_all

LAB2MQTT = [sys.executable, "-W", "error::ResourceWarning", "-m", "lab2mqtt"]
UNPRIVILEGED = [sys.executable, "-I", Path(__file__).with_name("unprivileged.py")]
ENVIRONMENT = {"PYTHONASYNCIODEBUG": "1", "PYTHONUNBUFFERED": "1", "NO_COLOR": "1"}
SIGNS_OF_A_BUG = ["Traceback", "never retrieved", "never awaited", "ResourceWarning"]
COMMAND_TIMEOUT = 60.0
_SLOW_CALLBACK = re.compile(r"(?m)^Executing <.*> took [0-9.]+ seconds\n")
"""What asyncio's debug mode, which only the tests switch on, says on a busy machine."""


def run_cli(*arguments, env=None, timeout=COMMAND_TIMEOUT, **options):
    """Run one command to its end, and return the CompletedProcess with its output as text."""
    result = subprocess.run(
        [*LAB2MQTT, *map(str, arguments)],
        capture_output=True,
        text=True,
        env={**os.environ, **ENVIRONMENT, **(env or {})},
        timeout=timeout,
        **options,
    )
    result.stderr = _SLOW_CALLBACK.sub("", result.stderr)
    return result


class WatchedProcess(Process):
    """`lab2mqtt run` or `app`: the started process is the watcher, and its child is the bridge.

    `pid` is the bridge's. The exit status, `running` and the stop signals are the watcher's.
    """

    _bridge = None
    _orphans = ()

    @property
    def bridge(self):
        """The bridge's own psutil.Process, once it exists."""
        self._bridge = self._bridge or self.wait_while_running(self._find_bridge, "the bridge")
        return self._bridge

    @property
    def pid(self):
        return self.bridge.pid

    @property
    def watcher_pid(self):
        return self._popen.pid

    def start(self):
        self._bridge = None
        super().start()

    def send_signal(self, signal_number):
        if signal_number in (signal.SIGSTOP, signal.SIGCONT):
            self.bridge.send_signal(signal_number)
        else:
            super().send_signal(signal_number)

    def kill(self):
        super().kill()
        kill_all(self._orphans)

    def kill_bridge(self):
        """The watcher lives on, switches off, and then exits."""
        self.bridge.kill()

    def kill_watcher(self):
        """Return the bridge's process, which lives on, switches off, and then exits."""
        self._orphans = [*self._orphans, self.bridge]
        self.stop(signal.SIGKILL)
        return self.bridge

    def _find_bridge(self):
        with suppress(psutil.NoSuchProcess):
            watcher = psutil.Process(self.watcher_pid)
            if any(each.endswith("watcher.py") for each in watcher.cmdline()):
                return next(iter(watcher.children()), None)
        return None


class BridgeProcess(WatchedProcess):
    """`lab2mqtt run`. Leaving its `with` block stops it, and fails if its log shows a bug.

    `config`, `args` and `env` may be changed between runs. With `config = None` the file at
    `config_path` is left as it is. `unprivileged` makes file permissions bind root too.
    """

    def __init__(
        self, folder, broker, devices, *, args=(), env=None, mqtt=None, unprivileged=False, **config
    ):
        super().__init__("lab2mqtt", None, folder, {**ENVIRONMENT, **(env or {})})
        self.args = list(args)
        self._program = [*UNPRIVILEGED, *LAB2MQTT] if unprivileged else LAB2MQTT
        self.config_path = self.folder / "lab2mqtt.yaml"
        self.data_dir = self.folder / "data"
        self.config = {
            "data_dir": str(self.data_dir),
            "mqtt": {**broker.client_config, **(mqtt or {})},
            "devices": devices,
            **config,
        }
        self._forbidden = set(SIGNS_OF_A_BUG)

    def __exit__(self, kind, error, traceback):
        __tracebackhide__ = True
        try:
            if self.running and not error:
                self.stop()  # gently, because leaks show at shutdown
        finally:
            super().__exit__(kind, error, traceback)
        if not error and (signs := sorted(sign for sign in self._forbidden if sign in self.log)):
            raise AssertionError(f"The bridge's log shows {signs}:\n{self.log}")

    def allow(self, *signs):
        """Accept these of SIGNS_OF_A_BUG in the log."""
        self._forbidden -= set(signs)

    def write_config(self):
        text = yaml.dump(self.config, Dumper=_Dumper, allow_unicode=True, sort_keys=False)
        write_atomically(self.config_path, text.encode())

    def start(self):
        if self.config is not None:
            self.write_config()
        self.command = [*self._program, "run", self.config_path, *self.args]
        super().start()


class _Dumper(yaml.SafeDumper):
    """Writes paths as text, and repeats a value rather than using an alias."""

    def ignore_aliases(self, data):
        return True

    def represent_data(self, data):
        return super().represent_data(os.fspath(data) if isinstance(data, os.PathLike) else data)
