"""The serial ports of this machine."""

from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

_LINK_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


@dataclass(frozen=True)
class LocalPort:
    names: tuple[str, ...]
    """The most stable one first, the device node last."""
    description: str


def local_ports() -> list[LocalPort]:
    links = [link for folder in _LINK_FOLDERS for link in sorted(folder.glob("*"))]
    return [
        LocalPort(
            (*(str(link) for link in links if link.resolve() == Path(port.device)), port.device),
            "serial port" if port.description == "n/a" else port.description,
        )
        for port in sorted(list_ports.comports())
    ]
