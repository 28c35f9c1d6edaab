"""Finds the devices on a port, with read-only requests."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from lab2mqtt.bus.framing.exchange import Outcome
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.bus.transport.port_sharing import restoring_settings
from lab2mqtt.bus.transport.ports import BUSY
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.installed import describe_error
from lab2mqtt.devices.registry import DRIVERS, LOAD_FAILURES, load_installed_drivers
from lab2mqtt.errors import GarbledReplyError, PortError
from lab2mqtt.tasks import Tasks

ANY_BAUD_RATE = 9600
"""To open a port with; the scan then sets each rate in turn."""
QUICK_TIMEOUT = 0.07
"""For the sweep over all addresses. An address that responds is asked again, and given longer."""
_LONG_TIMEOUT_FACTOR = 5
_CONFIRMATIONS = 3
_SECOND_REPLY_WAIT = 0.05
_NEIGHBOURS = 4
"""A slow reply seems to come from one of the next few addresses."""
_IDLE_PERIODS, _IDLE_PERIOD = 10, 0.3
"""The periods are short, so that a command to a running device does not wait for all of them."""
_NOT_IDLE = (
    "bytes come while nothing is asked, from noise, a flood of alarms or another program; "
    "the scan may miss a device, or not notice that two devices have the same address"
)
_SHARED_ADDRESS = (
    "two {type} devices seem to share address {address}; "
    "connect one at a time and give each its own address"
)
_LOG = logging.getLogger(__name__)

Progress = Callable[[int, int], None]
"""Takes the steps done, and their total."""


@dataclass(frozen=True)
class FoundDevice:
    """A device that answered a scan: its type, its address, and the baud rate it answered at."""

    type: str
    address: int | None
    baud_rate: int | None
    """The rate is None behind a gateway that sets it."""

    @property
    def usual_id(self) -> str:
        return self.type if self.address is None else f"{self.type}_{self.address}"

    def as_keys(self, port: str) -> dict[str, object]:
        address = {} if self.address is None else {"address": self.address}
        return {"type": self.type, "port": port, **address}


@dataclass
class ScanResult:
    """The devices that a scan found on one port, and its warnings for the user."""

    devices: list[FoundDevice] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def commonest_rate(self) -> int | None:
        rates = Counter(each.baud_rate for each in self.devices)
        return rates.most_common(1)[0][0] if rates else None

    def may_be_shared(self, found: FoundDevice) -> bool:
        """Whether the warnings leave it open that a second unit answers at this one's address."""
        shared = _SHARED_ADDRESS.format(type=found.type, address=found.address)
        return shared in self.warnings or _NOT_IDLE in self.warnings


async def scan_port(
    port: str, progress: Progress, timeout: float = QUICK_TIMEOUT, *, rs485: bool = False
) -> ScanResult:
    """Scan a port that is not open, and leave it set up as it was, but for its RS-485 mode."""
    with restoring_settings(port):
        line, tasks = Line(port, ANY_BAUD_RATE, PortOptions()), Tasks()
        line.connection.set_rs485(rs485)
        tasks.spawn(f"keeping {port} open", line.connection.run())
        try:
            return await Scan(line, progress, timeout).run()
        finally:
            await tasks.close()


def sharing_warning(port: str, programs: Sequence[str]) -> str:
    return (
        f"{port} is in use by {' and '.join(programs)}; the scan may disturb it, and may miss "
        "devices; close that program, and scan again"
    )


def with_programs(problem: str, programs: Sequence[str]) -> str:
    """Add to the problem of a busy port which programs have it open, and what to do."""
    if not problem.endswith(BUSY):
        return problem
    if programs:
        problem = f"{problem.removesuffix(BUSY)}it is busy; {' and '.join(programs)} has it open"
    return f"{problem}; close that program, and scan again"


class Scan:
    """One search of an open line. It sends each type's greeting to every address at every
    baud rate, and greets an address that responds three more times to confirm the device.
    """

    def __init__(self, line: Line, progress: Progress, timeout: float = QUICK_TIMEOUT) -> None:
        self._line, self._progress, self._timeout = line, progress, timeout
        self._result = ScanResult()
        self._done = self._total = 0
        self._shared_addresses: list[str] = []
        """The warnings of shared addresses, which hold only if the idle line is quiet."""
        self._unverified: list[FoundDevice] = []
        """Their replies could be another client's, unless the idle line is quiet."""

    async def run(self, running: Iterable[Driver] = ()) -> ScanResult:
        """A line with devices running on it is searched at its own baud rate only."""
        connection = self._line.connection
        await connection.tried.wait()
        if not connection.opened.is_set():
            raise PortError(connection.problem)
        load_installed_drivers()
        self._result.warnings += [each.message for each in LOAD_FAILURES]
        passes = self._passes([type(each) for each in running])
        self._total = sum(len(driver.profile.addresses or [0]) for driver, _ in passes)
        for driver, rate in passes:
            if rate and rate != connection.baud_rate:
                await self._line.set_baud_rate(rate)
            await self._sweep_or_warn(driver, rate)
            await self._verify_on_idle_line()
        if len(rates := {each.baud_rate for each in self._result.devices}) > 1:
            listed = " and ".join(map(str, sorted(filter(None, rates))))
            self._result.warnings.append(
                f"devices run at {listed} baud, but all devices on one port must use the same rate"
            )
        return self._result

    def _passes(self, running: list[type[Driver]]) -> list[tuple[type[Driver], int | None]]:
        drivers = list(DRIVERS.values())
        if running:
            shared = running[0].profile.addresses is not None
            drivers = [each for each in drivers if each.profile.addresses] if shared else running
        if has_fixed_baud_rate(self._line.name):
            return [(driver, None) for driver in drivers]
        own = self._line.connection.baud_rate
        passes = ((driver, rate) for driver in drivers for rate in driver.profile.baud_rates)
        return [(driver, rate) for driver, rate in passes if rate == own or not running]

    async def _sweep_or_warn(self, driver: type[Driver], rate: int | None) -> None:
        """A bug in one type's greeting must not keep the other types from being found."""
        done_after = self._done + len(driver.profile.addresses or [0])
        try:
            await self._sweep(driver, rate)
        except PortError:
            raise
        except (Exception, SystemExit) as error:
            name = driver.profile.name
            _LOG.debug("The scan for %s failed", name, exc_info=True)
            warning = f"the scan for the type {name} failed in its driver: {describe_error(error)}"
            if warning not in self._result.warnings:
                self._result.warnings.append(warning)
            self._done = done_after
            self._progress(self._done, self._total)

    async def _sweep(self, driver: type[Driver], rate: int | None) -> None:
        addresses = driver.profile.addresses or range(1)
        responsive, noise = [], self._line.noise_bytes
        for address in addresses:
            last = address == addresses[-1]  # no later request would catch a slow reply
            outcome = await self._greet(
                driver, address, self._timeout * (_LONG_TIMEOUT_FACTOR if last else 1)
            )
            # A reply that ends between two requests shows only as noise.
            if outcome.frame is not None or outcome.garbled or self._line.noise_bytes > noise:
                responsive.append(address)
            noise = self._line.noise_bytes
            self._done += 1
            self._progress(self._done, self._total)
        present = {address: await self._confirm(driver, address, rate) for address in responsive}
        if not all(present.values()):
            earlier = {each - back for each in responsive for back in range(_NEIGHBOURS + 1)}
            for address in sorted(earlier.intersection(addresses) - present.keys()):
                await self._confirm(driver, address, rate)

    async def _confirm(self, driver: type[Driver], address: int, rate: int | None) -> bool:
        line = self._line
        answers = withheld = collisions = 0
        for _ in range(_CONFIRMATIONS):
            async with line.reserved(self):
                noise = line.noise_bytes
                outcome = await self._greet(driver, address, self._timeout * _LONG_TIMEOUT_FACTOR)
                if outcome.frame is None and not outcome.garbled:
                    break
                await asyncio.sleep(_SECOND_REPLY_WAIT)
                collisions += (outcome.garbled and not outcome.withheld) or line.noise_bytes > noise
            withheld += outcome.withheld
            answers += _is_valid_reply(driver.greeting(address), outcome)
        shown = address if driver.profile.addresses else None
        if collisions == _CONFIRMATIONS and shown is not None:
            self._shared_addresses.append(
                _SHARED_ADDRESS.format(type=driver.profile.name, address=address)
            )
        if found := answers + withheld >= 2:
            target = self._result.devices if answers >= 2 else self._unverified
            target.append(FoundDevice(driver.profile.name, shown, rate))
        return found

    async def _verify_on_idle_line(self) -> None:
        warnings = self._result.warnings
        if (self._shared_addresses or self._unverified) and _NOT_IDLE not in warnings:
            if await self._is_quiet_when_idle():
                warnings += self._shared_addresses
                self._result.devices += self._unverified
            else:
                warnings.append(_NOT_IDLE)
        self._shared_addresses, self._unverified = [], []

    async def _is_quiet_when_idle(self) -> bool:
        for _ in range(_IDLE_PERIODS):
            async with self._line.reserved(self):
                noise = self._line.noise_bytes
                await asyncio.sleep(_IDLE_PERIOD)
                if self._line.noise_bytes > noise:
                    return False
        return True

    async def _greet(self, driver: type[Driver], address: int, timeout: float) -> Outcome:
        return await self._line.exchange(_greeting(driver, address), self, Priority.SLOW, timeout)


def all_greetings() -> Iterator[Request[object]]:
    """Yield every request that a scan can send."""
    for driver in DRIVERS.values():
        with suppress(Exception, SystemExit):  # a scan warns of such a type, and passes over it
            yield from (_greeting(driver, each) for each in driver.profile.addresses or [0])


def _greeting(driver: type[Driver], address: int) -> Request[object]:
    """Return a type's greeting. Raises TypeError for a malformed one, which would block a line."""
    greeting = driver.greeting(address)
    is_request = isinstance(greeting, Request) and isinstance(greeting.data, bytes)
    if not (is_request and hasattr(greeting.reply, "longest")):
        raise TypeError("greeting must return a Request with bytes and the shape of a reply")
    return greeting


def _is_valid_reply(greeting: Request[object], outcome: Outcome) -> bool:
    try:
        return outcome.frame is not None and bool(greeting.decode(outcome.frame))
    except GarbledReplyError:
        return False
