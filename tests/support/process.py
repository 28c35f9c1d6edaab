"""A program that runs in the background, with its output kept in a file."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.waiting import DEFAULT_TIMEOUT, POLL_INTERVAL, wait_until

EXIT_TIMEOUT = 30.0
REPORTED_LINES = 150

in_use = []  # those inside their `with` block, whose logs go into the report of a failed test


def has_ended(process):
    """Whether a psutil.Process has closed its files. Its last thread does that."""
    with suppress(psutil.NoSuchProcess):
        is_zombie = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
        return is_zombie or not process.is_running()
    return True


def kill_all(processes):
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            each.kill()
    wait_until(lambda: all(map(has_ended, processes)), "the killed processes to end", EXIT_TIMEOUT)


class Process:
    """As a context manager, it starts on entry and is gone on exit."""

    def __init__(self, name, command, folder, env=None):
        self.name = name
        self.command = command
        self.folder = Path(folder)
        self.env = dict(env or {})
        self.folder.mkdir(parents=True, exist_ok=True)
        self._log_path = self.folder / f"{name}.output"
        self._log_path.write_bytes(b"")
        self._run_offset = 0
        self._popen = None

    def __enter__(self):
        in_use.append(self)
        try:
            self.start()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind, error, traceback):
        in_use.remove(self)
        if error:
            error.add_note(f"Log of {self.name}:\n{self.log_tail}")
        self.kill()

    @property
    def pid(self):
        return self._popen.pid

    @property
    def running(self):
        return self._popen is not None and self._popen.poll() is None

    @property
    def log(self):
        """The standard output and error of all runs."""
        return self._read_log(0)

    @property
    def run_log(self):
        """The same, since the latest start."""
        return self._read_log(self._run_offset)

    @property
    def log_tail(self):
        return "\n".join(self.log.splitlines()[-REPORTED_LINES:])

    def start(self):
        assert not self.running, f"{self.name} is already running"
        self._run_offset = self._log_path.stat().st_size
        with self._log_path.open("ab") as log:
            self._popen = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
                env={**os.environ, **self.env},
            )

    def stop(self, signal_number=signal.SIGTERM):
        """Return the exit code."""
        self.send_signal(signal_number)
        return self.wait_exit()

    def kill(self):
        """Kill it and its children at once, as a power cut does: a watcher gets no time to act."""
        if self.running:
            self._popen.send_signal(signal.SIGSTOP)
            kill_all(self._children())
            self._popen.kill()
            self.wait_exit()

    def restart(self):
        self.stop()
        self.start()

    def send_signal(self, signal_number):
        self._popen.send_signal(signal_number)

    def wait_exit(self, timeout=EXIT_TIMEOUT):
        """Return the exit code."""
        __tracebackhide__ = True
        wait_until(lambda: not self.running, f"{self.name} to exit", timeout)
        return self._popen.returncode

    def wait_log(self, text, timeout=DEFAULT_TIMEOUT):
        """Return the first line since the latest start that holds the text."""
        __tracebackhide__ = True

        def line():
            return next((line for line in self.run_log.splitlines() if text in line), None)

        return self.wait_while_running(line, f"{text!r} in the log of {self.name}", timeout)

    def wait_while_running(self, condition, what, timeout=DEFAULT_TIMEOUT, interval=POLL_INTERVAL):
        """Like wait_until, but gives up as soon as the program has exited."""
        __tracebackhide__ = True

        def check():
            was_running = self.running
            result = condition()
            if not result and not was_running:
                raise AssertionError(
                    f"Waited for {what}, but {self.name} exited with {self._popen.returncode}"
                )
            return result

        return wait_until(check, what, timeout, interval=interval)

    def _children(self):
        """Those with a process group of their own, as the demo's, must end by themselves."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self._popen.pid).children(recursive=True):
                with suppress(ProcessLookupError):
                    if os.getpgid(child.pid) == os.getpgrp():
                        found.append(child)
        return found

    def _read_log(self, offset):
        return self._log_path.read_bytes()[offset:].decode(errors="replace")
