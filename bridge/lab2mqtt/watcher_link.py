"""The bridge's side of the watcher: starts it, sends it heartbeats, and stops if it is gone."""

import asyncio
import faulthandler
import fcntl
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from pathlib import Path

from . import watcher
from .errors import BridgeError
from .tasks import Tasks

_HEARTBEAT_INTERVAL = 1.0
_SEND_TIMEOUT = 5.0
"""Sending waits only once the watcher has left minutes of heartbeats unread."""
_LONGEST_WAIT = watcher.STOP_LIMIT + watcher.OFF_LIMIT
_RETRY_INTERVAL = 0.05
_STANDARD_ERROR = 2
_LOG = logging.getLogger(__name__)


def start_watcher(switch_off_command: Sequence[str]) -> "WatcherLink":
    """Turn this process into the watcher, and return in a child that goes on as the bridge.

    The watcher is the parent, since a container ends with its first process. No thread may exist.
    """
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # ignoring it would discard the exit status
    for each in (signal.SIGTTIN, signal.SIGTTOU):  # a terminal must not suspend a background job
        signal.signal(each, signal.SIG_IGN)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, watcher.SIGNALS)
    try:
        _fill_standard_streams()
        watchers_end, bridges_end = socket.socketpair()
        if bridge := os.fork():
            watchers_end.set_inheritable(True)
            script = [watcher.__file__, str(bridge), str(watchers_end.fileno())]
            # The command must find lab2mqtt wherever this process found it.
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
            python = [sys.executable, "-P", "-S"]
            os.execve(sys.executable, [*python, *script, *switch_off_command], environment)
    except OSError as error:
        raise BridgeError(f"cannot start the watcher process: {error.strerror}") from None
    watchers_end.close()
    faulthandler.enable(_STANDARD_ERROR)
    signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # during the start, Ctrl+C comes twice
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return WatcherLink(bridges_end)


def _fill_standard_streams() -> None:
    """If they were closed, the link would get one of their numbers, and so the log."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= _STANDARD_ERROR:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def wait_for_last_run(folder: Path, bridge_id: str) -> None:
    """Wait while the last bridge with this data folder and id, or its watcher, is still ending."""
    lock, deadline = _lock_path(folder, bridge_id), time.monotonic() + _LONGEST_WAIT
    if _is_held(lock):
        _LOG.info("Waiting until the last run has switched its loads off")
        while _is_held(lock) and time.monotonic() < deadline:
            time.sleep(_RETRY_INTERVAL)


def _lock_path(folder: Path, bridge_id: str) -> Path:
    return folder / f"{bridge_id}.ending"


def _is_held(lock: Path) -> bool:
    try:
        with lock.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class WatcherLink:
    """The bridge's connection to its watcher."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(_SEND_TIMEOUT)
        self._connection = connection
        self._sending = threading.Lock()  # a reload reads the file in a thread
        self._lock = self._unread = b""
        self._is_lost = False

    def close(self) -> None:
        self._connection.close()

    def take_over(self, folder: Path, bridge_id: str) -> None:
        """Wait for the last run with this data folder and id. The next will wait for this one."""
        wait_for_last_run(folder, bridge_id)
        self._lock = bytes(_lock_path(folder, bridge_id))
        self._send(watcher.LOCK, self._lock)
        if self._is_lost:
            raise BridgeError("the watcher process has ended, so the bridge does not start")

    def keep(self, config: bytes) -> None:
        """Give the watcher the input for the command that switches off."""
        self._send(watcher.CONFIG, config)

    def notify(self, message: str) -> None:
        """Send systemd a message. It listens only to its main process, which is the watcher."""
        if message.encode() == watcher.STOPPING:
            watcher.hold_back_starts(self._lock)
        self._send(watcher.NOTIFY, message.encode())

    async def while_watched(self, bridge: Awaitable[None]) -> None:
        """Run the bridge, with heartbeats from its event loop. SIGTERM must make it stop."""
        loop, tasks = asyncio.get_running_loop(), Tasks()
        self._send(watcher.ALIVE)
        tasks.spawn("sending heartbeats", self._beat())
        loop.add_reader(self._connection, self._receive)
        try:
            await bridge
        finally:
            loop.remove_reader(self._connection)
            await tasks.close()

    async def _beat(self) -> None:
        while not self._is_lost:
            await asyncio.sleep(_HEARTBEAT_INTERVAL)
            self._send(watcher.ALIVE)
        self._stop_unwatched()

    def _receive(self) -> None:
        data = b""
        with suppress(OSError):
            data = self._connection.recv(4096)
        if not data:
            self._stop_unwatched()
        *messages, self._unread = (self._unread + data).split(watcher.END)
        for word, _, text in (each.partition(b" ") for each in messages):
            if word == watcher.STOP:
                signal.raise_signal(signal.SIGTERM)
            else:
                _LOG.error("%s", text.decode())

    def _stop_unwatched(self) -> None:
        if asyncio.get_running_loop().remove_reader(self._connection):
            watcher.hold_back_starts(self._lock)
            _LOG.error("The watcher is gone, so the bridge switches its loads off and stops")
            signal.raise_signal(signal.SIGTERM)

    def _send(self, word: bytes, text: bytes = b"") -> None:
        with self._sending:
            try:
                if not self._is_lost:
                    self._connection.sendall(word + b" " + text + watcher.END)
            except OSError:
                self._is_lost = True
