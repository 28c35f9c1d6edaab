"""The serial ports of this machine."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from .port_names import identity, parse_gateway

_BY_ID = "by-id"
_LINK_FOLDERS = (Path("/dev/serial", _BY_ID), Path("/dev/serial/by-path"))
_TERMINALS = Path("/sys/class/tty")
_NO_UART = ["0"]
"""The kernel's PORT_UNKNOWN: it has reserved the name, and found no chip."""


@dataclass(frozen=True)
class LocalPort:
    """A serial port that can be offered to the user, with all the paths that lead to it."""

    names: tuple[str, ...]
    """Its names, with the most stable one first."""
    description: str
    ambiguous_names: tuple[str, ...] = ()
    """Those of its names that may lead to another adapter of the same kind after a reboot."""
    is_console: bool = False


def local_ports() -> list[LocalPort]:
    links = _links()
    ports = [each for each in sorted(list_ports.comports()) if _has_hardware(Path(each.device))]
    consoles = _attribute("console", "active")
    listed = []
    for port in ports:
        own = [link for link in links if link.resolve() == Path(port.device)]
        is_ambiguous = any(_have_same_identity(port, other) for other in ports)
        ambiguous = tuple(str(link) for link in own if is_ambiguous and link.parent.name == _BY_ID)
        stable = (str(link) for link in own if str(link) not in ambiguous)
        description = "serial port" if port.description == "n/a" else port.description
        is_console = Path(port.device).name in consoles
        listed.append(
            LocalPort((*stable, port.device, *ambiguous), description, ambiguous, is_console)
        )
    return listed


def lasting_name(port: str) -> str:
    """Return the system's link to a port such as /dev/ttyUSB0, or else the name as it is.

    A name that is already a link is the user's own choice. Call this off the event loop.
    """
    if parse_gateway(port) or Path(port).is_symlink():
        return port
    own = [str(each) for each in _links() if identity(str(each)) == identity(port)]
    ambiguous = {name for each in local_ports() for name in each.ambiguous_names} if own else ()
    return next((each for each in own if each not in ambiguous), port)


def _links() -> list[Path]:
    return [link for folder in _LINK_FOLDERS for link in sorted(folder.glob("*"))]


def _has_hardware(node: Path) -> bool:
    return not node.name.startswith("ttyS") or _attribute(node.name, "type") != _NO_UART


def _attribute(terminal: str, name: str) -> list[str]:
    with suppress(OSError):
        return (_TERMINALS / terminal / name).read_text().split()
    return []


def _have_same_identity(one: ListPortInfo, other: ListPortInfo) -> bool:
    """Whether two adapters of one model have the same serial number or none, as cheap ones do."""
    if one is other or one.vid is None or _usb_identity(one) != _usb_identity(other):
        return False
    # The ports of one adapter share a socket, and their names differ by number.
    return not one.location or _usb_socket(one) != _usb_socket(other)


def _usb_identity(port: ListPortInfo) -> tuple[object, ...]:
    """What udev makes a by-id name from."""
    return port.manufacturer or port.vid, port.product or port.pid, port.serial_number


def _usb_socket(port: ListPortInfo) -> str:
    return (port.location or "").partition(":")[0]
