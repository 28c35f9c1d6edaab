"""Keeps what is published about a regulator up to date: its identity, set-up and readings."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import cycle, product

from lab2mqtt.devices.link import Preempted
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.errors import ConflictError, NoReplyError
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from . import protocol
from .channel import NO_REPLY, Channel, Reading
from .entities import ACCEPT_UNIT, ALARM_RELAY
from .problems import ProblemSensor
from .profile import Layout
from .protocol import Function
from .reader import RegulatorReader
from .relays import COOLING, alarm_relay, direction
from .setup import CHANNELS, MEASURING, PAIRS, RELAYS, Setup, Setups

_PARAMETER_CHECK = 1.0
_IDENTITY_CHECK = 5.0
"""One parameter and the serial number are read this often, since not every change is noticed."""
_LONGEST_GAP = HEARTBEAT + 2
"""After a longer gap in the readings, as during a slow action, the relays' states are unknown."""


class Identity:
    """Tells by its serial number whether the unit on the port is the accepted one.

    The first unit that is seen is accepted. A serial number of None is one that cannot be read.
    """

    def __init__(self, storage: StoreSection) -> None:
        self.accepted: str | None = storage.get("serial_number", str)
        self.present = self.accepted
        self._storage = storage
        self._expected: str | None = None

    @property
    def mismatch(self) -> str | None:
        if self.present == self.accepted:
            return None
        found = f"the serial number {self.present}" if self.present else "no readable serial number"
        return (
            f"Another instrument is on the port: it has {found}, not {self.accepted}. Check the "
            f"cables. If you have replaced it, use restore_settings to give it the old set-up, or "
            f"press “{ACCEPT_UNIT.name}” (accept_unit)."
        )

    def require_accepted(self) -> None:
        if mismatch := self.mismatch:
            raise ConflictError(f"Nothing was written. {mismatch}")

    def on_serial_number(self, serial_number: str | None) -> None:
        self.present = serial_number
        if serial_number and (self.accepted is None or serial_number == self._expected):
            self.accept()

    def expect(self, serial_number: str) -> None:
        """Accept this number when it is seen. It is about to be written, perhaps unconfirmed."""
        self._expected = serial_number

    def accept(self) -> None:
        self.accepted, self._expected = self.present, None
        self._storage.set("serial_number", self.accepted, within=0)


class RegulatorMonitor:
    """Reads a regulator's serial number, set-ups and channels, and has them published.

    While another unit is on the port, every state is unknown. `on_change` is called before a new
    identity or set-up is published, and `on_reading` after each reading. `is_relied_on` tells
    whether a thermostat uses a channel.
    """

    def __init__(
        self,
        device_name: str,
        layout: Layout,
        reader: RegulatorReader,
        identity: Identity,
        sink: StateSink,
        reporter: Reporter,
        on_change: Callable[[], None],
        on_reading: Callable[[Channel], None],
        is_relied_on: Callable[[Channel], bool],
    ) -> None:
        self.setups: dict[int, Setup] = {}
        """The set-ups as last read. There are none while another unit is on the port."""
        self.channels = {
            each.number: Channel(device_name, each, reader, sink, reporter)
            for each in layout.channels
        }
        self._layout, self._reader, self._link = layout, reader, reader.link
        self.identity, self._sink = identity, sink
        self._on_change, self._on_reading = on_change, on_reading
        self._is_relied_on = is_relied_on
        self._alarm_relay = ProblemSensor(sink, ALARM_RELAY.key)
        self._directions: dict[int, int] = {}
        self._to_check = cycle(product(Function, self.channels))
        self._clock = asyncio.get_running_loop().time
        self._checked_at = self._identified_at = self._measured_at = 0.0

    async def recover(self) -> None:
        self.forget_relay_states()
        if await self.identify():
            await self._read_enabled()

    def forget_relay_states(self) -> None:
        for channel in self.channels.values():
            channel.state.forget_relay_states()

    async def identify(self) -> bool:
        """Read the serial number, and say whether it is the accepted one."""
        identity, before = self.identity, self.identity.present
        identity.on_serial_number(
            await self._reader.read_value("serial_number", protocol.serial_number())
        )
        self._identified_at = self._clock()
        if identity.present != before and self._link.online:
            self._reader.start_over()
            self._link.request_resync()
        if identity.mismatch:
            self._make_unknown()
        elif identity.present != before:
            self._on_change()
        return not identity.mismatch

    async def read(self, number: int, functions: Iterable[Function] = Function) -> Setup:
        """Return a channel's set-up, with these parameters read afresh."""
        fresh = tuple(functions)
        kept = {key: each for key, each in self.setups.get(number, {}).items() if key not in fresh}
        return kept | await self._reader.parameters(number, fresh)

    async def read_all(self) -> dict[int, Setup]:
        """Read both set-ups. Those of a unit that is not accepted are not published."""
        await self.identify()
        setups = {number: await self.read(number) for number in CHANNELS}
        self.apply_setups(setups)
        return setups

    def apply_setups(self, setups: Setups) -> None:
        if self.identity.mismatch:
            return
        changed = {key: each for key, each in setups.items() if each != self.setups.get(key)}
        if changed:
            self.setups |= changed
            self._on_change()
        for number in changed.keys() & self.channels.keys():
            self.channels[number].apply_setup(changed[number])
        self._reader.warn_of_unreadable()
        if reversals := [
            text for each in changed.items() for text in self._reversal_warnings(*each)
        ]:
            self._sink.warn(" ".join(reversals))

    async def measure(self, *, report: bool) -> None:
        is_due = self._clock() - self._identified_at >= _IDENTITY_CHECK
        if (is_due or self.identity.mismatch) and not await self.identify():
            return
        if self.channels.keys() - self.setups.keys():
            await self._read_enabled()
        if self._clock() - self._measured_at > _LONGEST_GAP:
            self.forget_relay_states()
        for channel in self.channels.values():
            reading = await channel.measure()
            # A jump or a silence may mean that the cables were swapped between two polls.
            is_suspect = channel.state.is_jump(reading) or self._link.needs_resync
            if is_suspect and not await self.identify():
                return
            if channel.state.is_jump(reading) and self._is_relied_on(channel):
                reading = await self._check_scale(channel, reading)
            channel.publish(reading, report=report)
            self._on_reading(channel)
        self._measured_at = self._clock()
        self._publish_alarm()
        self._reader.warn_of_unreadable()
        if {each.state.last for each in self.channels.values()} == {NO_REPLY}:
            raise NoReplyError("it answers, but gives no measurement")

    async def check(self) -> None:
        """Read the next parameter again, if that is due."""
        is_due = self._clock() - self._checked_at >= _PARAMETER_CHECK * 0.9
        if not self.channels:
            await self._link.probe(protocol.identity("type"))
        elif is_due and self.setups:
            self._checked_at = self._clock()
            function, number = next(self._to_check)
            with suppress(Preempted):
                if await self.read(number, [function]) != self.setups[number]:
                    self._link.request_resync()

    async def _check_scale(self, channel: Channel, reading: Reading) -> Reading:
        """A jump may come from a new scale, and a heater cannot wait for the periodic check."""
        number = channel.layout.number
        if (setup := await self.read(number, MEASURING)) == self.setups[number]:
            return reading
        self.apply_setups({number: setup})
        self._link.request_resync()
        return await channel.measure()

    async def _read_enabled(self) -> None:
        self.apply_setups({number: await self.read(number) for number in self.channels})
        self._checked_at = self._clock()

    def _make_unknown(self) -> None:
        self.setups, self._directions = {}, {}
        self._on_change()
        for channel in self.channels.values():
            channel.make_unknown()
            self._on_reading(channel)
        self._publish_alarm()

    def _publish_alarm(self) -> None:
        if self._layout.alarm_relay is None:
            return
        channels = self.channels.values()
        if messages := [each.alarm.message for each in channels if each.alarm.message]:
            self._alarm_relay.replace(" ".join(messages))
        else:
            self._alarm_relay.end(alarm_relay([each.state.in_alarm for each in channels]))

    def _reversal_warnings(self, number: int, setup: Setup) -> list[str]:
        warnings, labels = [], self._layout.labels[number]
        for relay, pair in zip(RELAYS[number], PAIRS, strict=True):
            if not (now := direction(pair, setup)):
                continue
            if self._directions.get(relay, now) != now:
                name, _ = labels.switching(pair[0])
                on_at, off_at = (labels.value(each, setup) for each in pair)
                way = "rises" if now == COOLING else "falls"
                warnings.append(
                    f"{name} was reversed: it now switches on when {labels.name} {way} to {on_at}, "
                    f"and off at {off_at}."
                )
            self._directions[relay] = now
        return warnings
