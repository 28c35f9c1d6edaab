"""Keeps trying the offs that the running bridge owes, and shows those that are not confirmed."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, suppress

from lab2mqtt.devices.ledger import LedgerEntry, LoadPlace
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.entities import Entity
from lab2mqtt.errors import ConflictError, OfflineError
from lab2mqtt.state_sink import StateSink
from lab2mqtt.tasks import Timer

from .other_ledgers import OtherLedgers
from .owed_offs import UNCONFIRMED, OffSender
from .running_devices import RunningDevices, unknown_device

UNCONFIRMED_OFF = Entity(
    "unconfirmed_off", "binary_sensor", "Load may still be on", None, "problem", has_attributes=True
)
_SHOWN_AFTER = 5.0
_PAUSE = 2.0
_PATIENCE = 0.75
_LOG = logging.getLogger(__name__)

Turn = Callable[[], AbstractAsyncContextManager[None]]
"""Keeps edits and scans waiting for a while. Raises OfflineError once the bridge is stopping."""


class UnconfirmedOffs:
    """Publishes `bridge/unconfirmed_off`, and retries the offs of devices that no longer exist.

    A running device retries its own off. `on_change` is called when `loads` has changed.
    """

    def __init__(
        self, running_devices: RunningDevices, sink: StateSink, on_change: Callable[[], None]
    ) -> None:
        self.loads: list[dict[str, object]] = []
        self._running, self._sink, self._on_change = running_devices, sink, on_change
        self._ledger, self._others = running_devices.ledger, OtherLedgers(running_devices.store)
        self._sender = OffSender(
            running_devices, self._configured_line, patience=_PATIENCE, opening_time=0
        )
        self._clock, self._timer = asyncio.get_running_loop().time, Timer(self._show)
        self._causes: dict[LedgerEntry, str] = {}
        self._changed = asyncio.Event()
        self._ledger.on_change = self._ledger_changed
        self._publish(None)

    async def run(self, turn: Turn, is_being_scanned: Callable[[str], bool]) -> None:
        def due(*, on_open_line: bool) -> list[LedgerEntry]:
            ports = {each: each.place.lasting_port for each in self._abandoned()}
            return [
                entry
                for entry, port in ports.items()
                if bool(self._running.lines.find(port)) == on_open_line
                and not is_being_scanned(port)
            ]

        while True:
            self._changed.clear()
            causes = await self._sender.send(due(on_open_line=True))
            if due(on_open_line=False):
                # An edit must not find its port open at another rate, and then see it closed.
                with suppress(OfflineError):
                    async with turn():
                        causes |= await self._sender.send(due(on_open_line=False))
            self._causes = causes
            await self._others.synchronize()
            self._show()
            await (asyncio.sleep(_PAUSE) if self._abandoned() else self._changed.wait())

    def forget(self, device: str) -> None:
        if not (entries := [each for each in self._abandoned() if each.place.device == device]):
            if device in self._running.runners:
                message = f"{device} is still one of the bridge's devices; remove it first"
                raise ConflictError(message, field="device")
            raise unknown_device(device, [each.place.device for each in self._abandoned()])
        for entry in entries:
            entry.drop()
        _LOG.warning("The bridge no longer tries to switch %s off", device)
        self._ledger_changed()

    def warnings(self, device: str) -> list[str]:
        """Say that a device which has just been stopped may still be on, if so."""
        places = [each.place for each in self._abandoned() if each.place.device == device]
        return [_explain(places)] if places else []

    def _abandoned(self) -> list[LedgerEntry]:
        return [*self._ledger.abandoned, *self._others.entries]

    def _configured_line(self, port: str) -> tuple[int | None, Sequence[DeviceOptions]]:
        line = self._running.lines.find(port)
        return line.connection.baud_rate if line else None, self._running.claims.on_port(port)

    def _ledger_changed(self) -> None:
        self._changed.set()
        self._show()

    def _show(self) -> None:
        now, entries = self._clock(), [*self._ledger.entries, *self._others.entries]
        due = {
            each: each.owed_since + _SHOWN_AFTER for each in entries if each.owed_since is not None
        }
        self._timer.start_at(min((at for at in due.values() if at > now), default=math.inf))
        overdue = {_in_words(each.place): each for each, at in due.items() if at <= now}
        places = [each.place for each in overdue.values()]
        loads: list[dict[str, object]] = [
            {"device": each.device, "port": each.port, "address": each.address} for each in places
        ]
        if not due:
            self._sink.warn_while(UNCONFIRMED_OFF.key, None)
        if loads == self.loads:
            return
        for entry, load in zip(overdue.values(), loads, strict=True):
            if load not in self.loads:
                message = _explain([entry.place], self._causes.get(entry))
                self._sink.warn_while(UNCONFIRMED_OFF.key, message)
        self.loads = loads
        self._publish(_explain(places) if places else None)
        self._on_change()

    def _publish(self, message: str | None) -> None:
        self._sink.attributes(UNCONFIRMED_OFF.key, {"loads": self.loads, "message": message})
        self._sink.state(UNCONFIRMED_OFF.key, bool(self.loads))


def _in_words(place: LoadPlace) -> str:
    return f"{place.device} (address {place.address} on {place.port})"


def _explain(places: Sequence[LoadPlace], cause: str | None = None) -> str:
    # The essential words come first, since `last_error` is cut off and a port's name can be long.
    names, where = ", ".join(each.device for each in places), "; ".join(map(_in_words, places))
    return (
        f"{names} may still be on: {cause or UNCONFIRMED}. The bridge keeps trying. "
        f"Check the dimmer of {where}, or cut its power"
    )
