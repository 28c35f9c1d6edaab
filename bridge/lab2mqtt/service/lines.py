"""The open lines, and the baud rates remembered for them."""

import asyncio
from collections.abc import Iterator, Mapping

import voluptuous as vol

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.connection import Tap
from lab2mqtt.bus.transport.port_names import identity, parse_gateway
from lab2mqtt.devices.profile import Profile
from lab2mqtt.errors import PortError
from lab2mqtt.store import Store
from lab2mqtt.tasks import wait_for_event

_RATE_SCHEMA = {vol.Required("rate"): int, vol.Required("configured"): vol.Maybe(int)}
_DUPLICATE_CHECK_TIMEOUT = 2.0


class OpenLines:
    """Opens, finds and closes the Line of each port, and remembers its baud rate in the store."""

    def __init__(self, ports: Mapping[str, PortOptions], store: Store, tap: Tap | None) -> None:
        self._ports, self._store, self._tap = ports, store, tap
        self._running: dict[Line, asyncio.Task[None]] = {}
        self._rates: dict[str, int] = {}
        """The rate that each port should have. A search for a dimmer briefly tries others."""
        self.may_use_gateways = asyncio.Event()
        """Cleared while a duplicate may be running. Local ports are locked, but gateways not."""
        self.may_use_gateways.set()

    def __iter__(self) -> Iterator[Line]:
        return iter(tuple(self._running))

    def find(self, port: str) -> Line | None:
        # This is not cached, because a link may point elsewhere after replugging.
        wanted = identity(port)
        return next((line for line in self if identity(line.name) == wanted), None)

    def options_for(self, port: str) -> PortOptions:
        return options_for(port, self._ports)

    def apply_config(self, ports: Mapping[str, PortOptions]) -> list[str]:
        """Take the file's options for ports, and return a warning for each that was refused.

        An open line keeps its baud rate. It also stays open if it refuses `rs485`, because a
        heater on it may be on.
        """
        before, self._ports = self._ports, ports
        refusals = []
        for line in self:
            if (options := self.options_for(line.name)) != options_for(line.name, before):
                line.set_options(options)
            try:
                line.connection.set_rs485(options.rs485)
            except PortError as error:
                refusal = f"{line.name} stays in use, but the next start will refuse it: {error}"
                refusals.append(refusal)
        self.forget_overruled_rates()
        return refusals

    def open(self, port: str, baud_rate: int) -> Line:
        return self.reopen(Line(port, baud_rate, self.options_for(port), self._tap))

    def reopen(self, line: Line) -> Line:
        """Open a line that was closed. A failure that it has logged before is not logged again."""
        port = line.name
        self._rates[port] = line.connection.baud_rate
        line.connection.tried.clear()
        line.connection.set_rs485(self.options_for(port).rs485)
        self._running[line] = asyncio.create_task(
            self._keep_open(line), name=f"keeping {port} open"
        )
        return line

    async def _keep_open(self, line: Line) -> None:
        if parse_gateway(line.name):
            await wait_for_event(self.may_use_gateways, _DUPLICATE_CHECK_TIMEOUT)
        await line.connection.run()

    async def close(self, line: Line) -> None:
        if task := self._running.pop(line, None):
            task.cancel()
            await asyncio.wait([task])

    def remembered_rates(self, ports: Mapping[str, PortOptions]) -> dict[str, int]:
        """Return the stored rates by port. One is valid until the file's rate for it changes."""
        return {
            port: stored["rate"]
            for port in self._store.names("ports")
            if (stored := self._store.section("ports", port).get("baud", _RATE_SCHEMA))
            and _is_port(port)
            and stored["configured"] == options_for(port, ports).baud_rate
        }

    def forget_overruled_rates(self) -> None:
        for port in self._store.names("ports") - self.remembered_rates(self._ports).keys():
            self._store.section("ports", port).forget()

    async def remember_rate(self, port: str, rate: int) -> None:
        await self._store.section("ports", port).commit(baud=self._record(port, rate))
        self._rates[port] = rate
        self.forget_rate(port, keep=port)

    def confirm_rate(self, line: Line, profile: Profile) -> None:
        """Store the rate at which a device has answered, unless it would get that rate anyway."""
        port, rate = line.name, self._rates[line.name]
        if rate != (self.options_for(port).baud_rate or profile.baud_rates[0]):
            self._store.section("ports", port).set("baud", self._record(port, rate), within=0)
            self.forget_rate(port, keep=port)

    def _record(self, port: str, rate: int) -> dict[str, int | None]:
        return {"rate": rate, "configured": self.options_for(port).baud_rate}

    def forget_rate(self, port: str, keep: str | None = None) -> None:
        for name in self._store.names("ports"):
            if name != keep and identity(name) == identity(port):
                self._store.section("ports", name).forget()


def options_for(port: str, ports: Mapping[str, PortOptions]) -> PortOptions:
    same = (each for name, each in ports.items() if identity(name) == identity(port))
    return next(same, PortOptions())


def _is_port(name: str) -> bool:
    try:
        identity(name)
    except ValueError:
        return False
    return True
