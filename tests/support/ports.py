"""Loopback ports that stay free, even while their server is stopped."""

import atexit
import secrets
import socket
from collections import deque

HOST = "127.0.0.1"
PORTS = range(20000, 32000)  # below those that the system gives to outgoing connections
MAX_CLAIMS = 64

_claims = deque()


def free_port():
    """A free TCP port. Holding the same UDP port tells other test processes that it is taken."""
    for _ in PORTS:
        port = secrets.choice(PORTS)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind((HOST, port))
            with socket.socket() as probe:
                probe.bind((HOST, port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        _release(keep=MAX_CLAIMS)
        return port
    raise OSError(f"no port in {PORTS} can be bound on {HOST}")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@atexit.register
def _release(keep=0):
    while len(_claims) > keep:
        _claims.popleft().close()
