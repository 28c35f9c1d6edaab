"""A host that speaks to a simulated line through its real port."""

from contextlib import ExitStack

import pytest
import serial

from tests.support.waiting import DEFAULT_TIMEOUT, wait_until


class Host:
    def __init__(self, line, port):
        self.line = line
        self.port = port

    def read(self, count):
        return self.port.read(count)

    def send(self, request):
        """Return once the wire has taken all of the request."""
        total = len(self.line.received_bytes) + len(request)
        self.port.write(request)
        wait_until(lambda: len(self.line.received_bytes) >= total, "the request to arrive")

    def ask(self, request):
        """All that comes at once in answer; empty for silence."""
        self.send(request)
        return self.drain()

    def drain(self):
        """All that the wire has sent or queued so far."""
        marker = b"<end of replies>"
        self.line.inject(marker)
        received = self.port.read_until(marker)
        assert received.endswith(marker)
        return received.removesuffix(marker)


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def connect():
    with ExitStack() as ports:

        def open_port(line):
            port = serial.serial_for_url(line.port, line.baud_rate, timeout=DEFAULT_TIMEOUT)
            return Host(line, ports.enter_context(port))

        yield open_port


@pytest.fixture
def host_of(lab, connect):
    return lambda *instruments, **options: connect(lab.line(*instruments, **options))


@pytest.fixture
def clock():
    return Clock()
