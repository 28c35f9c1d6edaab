"""The watcher: the bridge's parent process, which has the loads switched off if the bridge fails.

It runs as a script and imports only the standard library, so it stays small. It writes to no log
itself, since a log that nobody reads would block it. `watcher_link` is the bridge's side.
"""

import fcntl
import math
import os
import resource
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

HANG_LIMIT = 25.0
"""A bridge that is silent for this long hangs. systemd's own watchdog would act after 30 s."""
STOP_LIMIT = 24.0
"""systemd, Compose and the app kill all processes 30 s into a stop, and the off must come first."""
OFF_LIMIT = 30.0
_TRACEBACK_TIME = 1.0
_TICK = 0.5

END = b"\0"
"""Ends each message. A message is one of these words, and for some a space and a text."""
ALIVE, NOTIFY, LOCK, CONFIG = b"alive", b"notify", b"lock", b"config"  # from the bridge
STOP, LOG = b"stop", b"log"  # to the bridge
STOPPING = b"STOPPING=1"

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_FATAL = (signal.SIGABRT, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2)
SIGNALS = (*_STOPS, *_FATAL, signal.SIGTSTP, signal.SIGCHLD)
_NO_SUSPENDING = "Ctrl+Z is refused: a suspended bridge would leave heaters on. Ctrl+C stops it."


def hold_back_starts(lock: bytes) -> None:
    """Make a new start wait until this process has ended."""
    with suppress(OSError):
        fcntl.flock(os.open(lock, os.O_RDONLY | os.O_CREAT, 0o666), fcntl.LOCK_SH | fcntl.LOCK_NB)


class Watcher:
    """Passes signals to the bridge and its messages to systemd, and kills it if it hangs."""

    def __init__(self, bridge: int, link: socket.socket) -> None:
        self._bridge, self._link = bridge, link
        self._unread = self._lock = self._config = b""
        self._now = 0.0
        self._hung_at = self._late_at = self._kill_at = math.inf
        self._cause = ""
        self._systemd_listens = True

    def watch(self, signals: socket.socket) -> int:
        """Return the bridge's exit status once it has ended; a signal's number is negative."""
        while (status := self._reap()) is None:
            before = time.monotonic()
            ready, _, _ = select.select([signals, self._link], [], [], _TICK)
            if not self._receive():
                time.sleep(0.01)  # the bridge has closed its end, and is about to exit
            # While the whole machine or container is paused, the bridge is not to blame.
            self._now += min(time.monotonic() - before, 2 * _TICK)
            for number in signals.recv(256) if signals in ready else b"":
                self._on_signal(number)
            self._enforce_limits()
        self._receive()
        return status

    def switch_off(self, status: int, command: list[str]) -> None:
        """Run the command that sends the owed offs. It gets the configuration as its input."""
        if self._config:
            hold_back_starts(self._lock)
            cause = self._cause or (f"was ended by signal {-status}" if status < 0 else "")
            with suppress(subprocess.TimeoutExpired):
                subprocess.run([*command, cause], input=self._config, timeout=OFF_LIMIT)

    def _reap(self) -> int | None:
        # The first process of a container also inherits every orphan.
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == self._bridge:
                return os.waitstatus_to_exitcode(ended[1])
        return None

    def _receive(self) -> bool:
        """Take all that the bridge has sent, and say whether more can come."""
        try:
            while data := self._link.recv(65536):
                *messages, self._unread = (self._unread + data).split(END)
                for message in messages:
                    self._on_message(*message.partition(b" ")[::2])
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def _on_message(self, word: bytes, text: bytes) -> None:
        if word == ALIVE:
            self._hung_at = self._now + HANG_LIMIT
        elif word == LOCK:
            self._lock = text
        elif word == CONFIG:
            self._config = text
        elif word == NOTIFY:
            self._notify_systemd(text)
            if text == STOPPING:
                self._late_at = min(self._late_at, self._now + STOP_LIMIT)

    def _on_signal(self, number: int) -> None:
        if number in _STOPS:
            self._late_at = min(self._late_at, self._now + STOP_LIMIT)
            # Ctrl+C reaches the bridge too, and a second signal could kill it as it exits.
            if self._hung_at < math.inf:
                self._send(STOP)
            else:
                os.kill(self._bridge, number)
        elif number in _FATAL:
            self._end_bridge(number)
        elif number == signal.SIGTSTP:
            self._send(LOG, _NO_SUSPENDING)

    def _enforce_limits(self) -> None:
        if self._now >= self._kill_at:
            os.kill(self._bridge, signal.SIGKILL)
        elif self._now >= self._hung_at:
            self._end_bridge(signal.SIGABRT, f"has hung for {HANG_LIMIT:g} s")
        elif self._now >= self._late_at:
            self._end_bridge(signal.SIGABRT, f"did not stop within {STOP_LIMIT:g} s")

    def _end_bridge(self, number: int, cause: str = "") -> None:
        """At SIGABRT, Python's fault handler first logs where the bridge is. SIGKILL follows."""
        if self._kill_at == math.inf:
            self._kill_at, self._cause = self._now + _TRACEBACK_TIME, cause
            os.kill(self._bridge, number)

    def _notify_systemd(self, message: bytes) -> None:
        if not (address := os.environ.get("NOTIFY_SOCKET")):
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
                systemd.setblocking(False)
                systemd.sendto(message, f"\0{address[1:]}" if address[0] == "@" else address)
            self._systemd_listens = True
        except OSError as error:
            if self._systemd_listens:
                self._send(LOG, f"cannot notify systemd: {error}")
            self._systemd_listens = False

    def _send(self, word: bytes, text: str = "") -> None:
        with suppress(OSError):
            self._link.send(word + b" " + text.encode() + END)


def _catch_signals(wake_up: socket.socket) -> None:
    """Have each signal's number written to the socket. Until now they were blocked."""
    wake_up.setblocking(False)
    signal.set_wakeup_fd(wake_up.fileno())
    for each in SIGNALS:
        # What is ignored stays so, as SIGHUP under nohup. The bridge always obeys these two.
        if each in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(each) != signal.SIG_IGN:
            signal.signal(each, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)


def _exit_like_the_bridge(status: int) -> None:
    if status < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # only the bridge's core is of use
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [-status])
        signal.raise_signal(-status)
        status = 128 - status  # the first process of a container cannot signal itself
    sys.exit(status)


def main(bridge: str, descriptor: str, *switch_off_command: str) -> None:
    signals, wake_up = socket.socketpair()
    with socket.socket(fileno=int(descriptor)) as link, signals, wake_up:
        link.setblocking(False)
        _catch_signals(wake_up)
        watcher = Watcher(int(bridge), link)
        status = watcher.watch(signals)
        # The command inherits this, so not even a signal to the whole group stops the off.
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        if status:
            watcher.switch_off(status, list(switch_off_command))
    _exit_like_the_bridge(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
