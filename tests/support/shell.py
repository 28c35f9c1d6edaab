"""An interactive shell with job control, on a pseudo-terminal."""

import os
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.support.process import kill_all
from tests.support.waiting import wait_until

LOG_IN = "import os; os.login_tty(0); os.execvp('bash', ['bash', '--norc', '-i'])"


class Shell:
    """As a context manager, it starts on entry, and is gone on exit with all its jobs."""

    def __enter__(self):
        self._terminal, theirs = os.openpty()
        os.set_blocking(self._terminal, False)
        self._screen = b""
        env = {**os.environ, "HISTFILE": os.devnull}
        self._popen = subprocess.Popen([sys.executable, "-c", LOG_IN], stdin=theirs, env=env)
        os.close(theirs)
        return self

    def __exit__(self, kind, error, traceback):
        if error:
            error.add_note(f"The terminal shows:\n{self.screen}")
        shell = psutil.Process(self._popen.pid)
        kill_all([*shell.children(recursive=True), shell])
        self._popen.wait()
        os.close(self._terminal)

    @property
    def screen(self):
        with suppress(OSError):
            while data := os.read(self._terminal, 4096):
                self._screen += data
        return self._screen.decode(errors="replace")

    @property
    def is_in_foreground(self):
        return os.tcgetpgrp(self._terminal) == self._popen.pid

    def type(self, keys):
        os.write(self._terminal, keys.encode())

    def wait_for(self, text):
        __tracebackhide__ = True
        wait_until(lambda: text in self.screen, f"{text!r} on the terminal")
