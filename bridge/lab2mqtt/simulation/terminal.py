"""A wire that ends in a pseudo-terminal, as a USB adapter would in a serial port."""

import os
import termios
import tty
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .instrument import Instrument
from .threads import on_loop
from .wire import Wire

READ_SIZE = 4096
INPUT_SPEED, OUTPUT_SPEED = 4, 5  # positions in termios' list of attributes
SPEED_CODES: dict[int, int] = {
    int(name[1:]): code
    for name, code in vars(termios).items()
    if name[0] == "B" and name[1:].isdigit() and name != "B0"
}
BAUD_RATES = {code: rate for rate, code in SPEED_CODES.items()}


class TerminalWire(Wire):
    """A simulated wire that is reached through a pseudo-terminal, as through a USB adapter.

    `link` is a stable name for the device node, like those in /dev/serial/by-id.
    """

    def __init__(self, link: Path, instruments: Sequence[Instrument], **options: Any) -> None:
        super().__init__(instruments, **options)
        self.port = str(link)
        self._link = link
        self._terminal: _Terminal | None = None
        self._last_node = ""
        self.plug()

    @property
    def baud_rate(self) -> int:
        terminal = self._terminal
        return (terminal and terminal.baud_rate) or super().baud_rate

    @on_loop
    def plug(self) -> None:
        """Plug the adapter in. Like a real one, it comes back as another device node."""
        if self._terminal:
            return
        terminal = _Terminal(super().baud_rate)
        if terminal.node == self._last_node:
            same, terminal = terminal, _Terminal(super().baud_rate)
            same.close()
        if self._link.is_symlink():
            self._link.unlink()
        try:
            self._link.symlink_to(terminal.node)
        except OSError:
            terminal.close()
            raise
        self._terminal, self._last_node = terminal, terminal.node
        self.loop.add_reader(terminal.master, self._on_readable, terminal.master)

    @on_loop
    def unplug(self) -> None:
        terminal, self._terminal = self._terminal, None
        if terminal:
            self._link.unlink(missing_ok=True)
            self.loop.remove_reader(terminal.master)
            terminal.close()

    def _on_readable(self, master: int) -> None:
        try:
            data = os.read(master, READ_SIZE)
        except BlockingIOError:  # the host flushed what it had written
            return
        self._read(data)

    def _write(self, data: bytes) -> bool:
        try:
            return self._terminal is not None and os.write(self._terminal.master, data) == len(data)
        except BlockingIOError:  # nobody reads, so the port overruns
            return False


class _Terminal:
    def __init__(self, baud_rate: int) -> None:
        # Holding the host's end open too keeps ours readable while the host is away.
        self.master, self._slave = os.openpty()
        self.node = os.ttyname(self._slave)
        os.set_blocking(self.master, False)
        tty.setraw(self._slave)
        attributes = termios.tcgetattr(self._slave)
        attributes[INPUT_SPEED] = attributes[OUTPUT_SPEED] = SPEED_CODES[baud_rate]
        termios.tcsetattr(self._slave, termios.TCSANOW, attributes)

    @property
    def baud_rate(self) -> int | None:
        return BAUD_RATES.get(termios.tcgetattr(self._slave)[OUTPUT_SPEED])

    def close(self) -> None:
        os.close(self.master)
        os.close(self._slave)
