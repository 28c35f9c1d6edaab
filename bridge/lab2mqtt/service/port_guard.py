"""Limits the ports that an MQTT client can make the bridge open."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from lab2mqtt.bus.transport.local_ports import LocalPort, local_ports
from lab2mqtt.bus.transport.port_names import identity, parse_gateway
from lab2mqtt.config.model import Config
from lab2mqtt.errors import BusyError, InvalidValueError


class PortGuard:
    """Allows only this machine's serial ports and those in the file, and none during its scan."""

    def __init__(self, config: Config) -> None:
        self._scanning: set[str] = set()
        self.apply_config(config)

    def apply_config(self, config: Config) -> None:
        """Allow the ports that this file names."""
        names = [*(each.port for each in config.devices.values()), *config.ports]
        self._from_file = [
            LocalPort((name,), "gateway" if parse_gateway(name) else "named in the configuration")
            for name in dict.fromkeys(names)
        ]

    async def allowed(self) -> list[LocalPort]:
        return [*self._from_file, *await asyncio.to_thread(local_ports)]

    async def require_allowed(self, port: str) -> None:
        """Require an allowed port's exact name: another link could later be pointed elsewhere."""
        if not any(port in each.names for each in await self.allowed()):
            raise InvalidValueError(
                "port must be a serial port of this machine, or be named in the bridge's "
                "configuration; list_ports shows them",
                field="port",
            )

    def is_scanning(self, port: str) -> bool:
        return identity(port) in self._scanning

    def require_not_scanning(self, port: str) -> None:
        if self.is_scanning(port):
            raise BusyError(f"{port} is being scanned", field="port")

    @contextmanager
    def scanning(self, port: str) -> Iterator[None]:
        self.require_not_scanning(port)
        self._scanning.add(same := identity(port))
        try:
            yield
        finally:
            self._scanning.discard(same)
