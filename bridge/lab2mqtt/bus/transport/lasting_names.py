"""Finds the name under which an adapter can be found again after it has been replugged."""

from pathlib import Path

from .local_ports import local_ports
from .port_names import identity, parse_gateway

_LINKS = Path("/dev/serial")


def lasting_name(port: str) -> str:
    """Return the system's link to a port such as /dev/ttyUSB0, or else the name as it is.

    A name that is already a link is the user's own choice. Call this off the event loop.
    """
    if parse_gateway(port) or Path(port).is_symlink():
        return port
    # By name, the links in by-id come before those in by-path.
    links = [str(each) for each in sorted(_LINKS.glob("by-*/*"))]
    own = [each for each in links if identity(each) == identity(port)]
    ambiguous = {name for each in local_ports() for name in each.ambiguous_names} if own else ()
    return next((each for each in own if each not in ambiguous), port)
