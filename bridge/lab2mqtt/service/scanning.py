"""Finds the devices on a port, with read-only requests."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from lab2mqtt.bus.framing.receiver import Outcome
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.bus.transport.port_sharing import restoring_settings
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import GarbledReplyError, PortError
from lab2mqtt.tasks import Tasks

ANY_BAUD_RATE = 9600
"""To open a port with; the scan then sets each rate in turn."""
QUICK_TIMEOUT = 0.07
"""For the sweep over all addresses. Whatever stirs is then asked again with patience."""
_PATIENCE = 5
_CONFIRMATIONS = 3
_SECOND_REPLY_WAIT = 0.05
_NEIGHBOURS = 4
"""A slow reply seems to come from one of the next few addresses."""
_IDLE_SPELLS, _IDLE_SPELL = 10, 0.3
"""Short spells, so that a command to a running device does not wait for all of them."""
_NOT_IDLE = (
    "bytes come while nothing is asked, from noise, a flood of alarms or another client; "
    "a device may be missed, and so may two at one address"
)

Progress = Callable[[int, int], None]
"""Takes the steps done, and their total."""


@dataclass(frozen=True)
class FoundDevice:
    type: str
    address: int | None
    baud_rate: int | None
    """The rate is None behind a gateway that sets it."""

    @property
    def usual_id(self) -> str:
        return self.type if self.address is None else f"{self.type}_{self.address}"

    def as_keys(self, port: str) -> dict[str, object]:
        place = {} if self.address is None else {"address": self.address}
        return {"type": self.type, "port": port, **place}


@dataclass
class ScanResult:
    devices: list[FoundDevice] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def commonest_rate(self) -> int | None:
        rates = Counter(each.baud_rate for each in self.devices)
        return rates.most_common(1)[0][0] if rates else None


async def scan_port(port: str, progress: Progress, timeout: float = QUICK_TIMEOUT) -> ScanResult:
    """Scan a port that is not open, and leave it set up as it was."""
    with restoring_settings(port):
        line, tasks = Line(port, ANY_BAUD_RATE, PortOptions()), Tasks()
        tasks.spawn(f"keeping {port} open", line.connection.run())
        try:
            return await Scan(line, progress, timeout).run()
        finally:
            await tasks.close()


def sharing_warning(port: str, programs: Sequence[str]) -> str:
    return f"{port} is in use by {' and '.join(programs)}; a scan may disturb it, and miss devices"


class Scan:
    def __init__(self, line: Line, progress: Progress, timeout: float = QUICK_TIMEOUT) -> None:
        self._line, self._progress, self._timeout = line, progress, timeout
        self._findings = ScanResult()
        self._done = self._total = 0
        self._twins: list[str] = []
        """The warnings of shared addresses, which hold only if the idle line is quiet."""
        self._doubtful: list[FoundDevice] = []
        """Their replies could be another client's, unless the idle line is quiet."""

    async def run(self, running: Iterable[Driver] = ()) -> ScanResult:
        """A line with devices running on it is searched at its own baud rate only."""
        connection = self._line.connection
        await connection.tried.wait()
        if not connection.opened.is_set():
            raise PortError(connection.problem)
        passes = self._passes([type(each) for each in running])
        self._total = sum(len(kind.profile.addresses or [0]) for kind, _ in passes)
        for kind, rate in passes:
            if rate and rate != connection.baud_rate:
                await self._line.set_baud_rate(rate)
            await self._sweep(kind, rate)
            await self._settle_doubts()
        if len(rates := {each.baud_rate for each in self._findings.devices}) > 1:
            listed = " and ".join(map(str, sorted(filter(None, rates))))
            self._findings.warnings.append(
                f"devices run at {listed} baud; a line has only one rate"
            )
        return self._findings

    def _passes(self, running: list[type[Driver]]) -> list[tuple[type[Driver], int | None]]:
        kinds = list(DRIVERS.values())
        if running:
            shared = running[0].profile.addresses is not None
            kinds = [each for each in kinds if each.profile.addresses] if shared else running
        if has_fixed_baud_rate(self._line.name):
            return [(kind, None) for kind in kinds]
        own = self._line.connection.baud_rate
        passes = ((kind, rate) for kind in kinds for rate in kind.profile.baud_rates)
        return [(kind, rate) for kind, rate in passes if rate == own or not running]

    async def _sweep(self, kind: type[Driver], rate: int | None) -> None:
        addresses = kind.profile.addresses or range(1)
        stirred, noise = [], self._line.noise_bytes
        for address in addresses:
            last = address == addresses[-1]  # no later request would catch a slow reply
            outcome = await self._ask(kind, address, self._timeout * (_PATIENCE if last else 1))
            # A reply that ends between two requests shows only as noise.
            if outcome.frame is not None or outcome.garbled or self._line.noise_bytes > noise:
                stirred.append(address)
            noise = self._line.noise_bytes
            self._done += 1
            self._progress(self._done, self._total)
        present = {address: await self._confirm(kind, address, rate) for address in stirred}
        if not all(present.values()):
            earlier = {each - back for each in stirred for back in range(_NEIGHBOURS + 1)}
            for address in sorted(earlier.intersection(addresses) - present.keys()):
                await self._confirm(kind, address, rate)

    async def _confirm(self, kind: type[Driver], address: int, rate: int | None) -> bool:
        line = self._line
        answers = withheld = muddles = 0
        for _ in range(_CONFIRMATIONS):
            async with line.reserved(self):
                noise = line.noise_bytes
                outcome = await self._ask(kind, address, self._timeout * _PATIENCE)
                if outcome.frame is None and not outcome.garbled:
                    break
                await asyncio.sleep(_SECOND_REPLY_WAIT)
                muddles += (outcome.garbled and not outcome.withheld) or line.noise_bytes > noise
            withheld += outcome.withheld
            answers += _is_understood(kind, outcome)
        shown = address if kind.profile.addresses else None
        if muddles == _CONFIRMATIONS and shown is not None:
            self._twins.append(
                f"two {kind.profile.name} devices seem to share address {address}; "
                "connect one at a time and give each its own"
            )
        if found := answers + withheld >= 2:
            place = self._findings.devices if answers >= 2 else self._doubtful
            place.append(FoundDevice(kind.profile.name, shown, rate))
        return found

    async def _settle_doubts(self) -> None:
        warnings = self._findings.warnings
        if (self._twins or self._doubtful) and _NOT_IDLE not in warnings:
            if await self._is_quiet_when_idle():
                warnings += self._twins
                self._findings.devices += self._doubtful
            else:
                warnings.append(_NOT_IDLE)
        self._twins, self._doubtful = [], []

    async def _is_quiet_when_idle(self) -> bool:
        for _ in range(_IDLE_SPELLS):
            async with self._line.reserved(self):
                noise = self._line.noise_bytes
                await asyncio.sleep(_IDLE_SPELL)
                if self._line.noise_bytes > noise:
                    return False
        return True

    async def _ask(self, kind: type[Driver], address: int, timeout: float) -> Outcome:
        return await self._line.exchange(kind.greeting(address), self, Priority.SLOW, timeout)


def _is_understood(kind: type[Driver], outcome: Outcome) -> bool:
    try:
        return outcome.frame is not None and bool(kind.greeting(0).decode(outcome.frame))
    except GarbledReplyError:
        return False
