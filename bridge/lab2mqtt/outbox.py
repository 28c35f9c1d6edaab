"""Keeps a device's events until somebody has received them."""

import asyncio
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import voluptuous as vol

from .presence import SETTLING_TIME, Presence
from .state_sink import StateSink
from .store import StoreSection
from .tasks import Timer

SAVE_WITHIN = 0.8
"""A flood of events is saved this often. It leaves time for the write within one second."""
_MOST_WAITING = 20
"""For each entity, besides the events in which others are summed."""
_LOG_RESOLUTION = 0.25
_EVENT = {"event_type": str, "time": str, vol.Optional(str): vol.Any(str, int, float)}
_COUNTED = {**_EVENT, "count": vol.All(int, vol.Range(min=1))}
_STORED = [
    vol.Any(
        {"key": str, "event": _EVENT, "summed": False},
        {"key": str, "event": _COUNTED, "summed": True},
        required=True,
    )
]

Event = dict[str, Any]
Reason = Literal["instrument", "broker", "home_assistant"]
"""What was away when an event was due."""


@dataclass(eq=False)
class _Entry:
    key: str
    event: Event
    summed: bool
    if_late: Event = field(default_factory=dict)

    def as_late(self, reason: Reason) -> "_Entry":
        """An event that is late already keeps its first reason."""
        changes = self.if_late and self.if_late | {"reason": reason}
        return _Entry(self.key, self.event | changes, self.summed)

    def absorb(self, other: "_Entry") -> bool:
        """Add the other's count to this event's, if both are summed and have one key and reason."""
        is_alike = self.key == other.key and self.event.get("reason") == other.event.get("reason")
        if fits := self.summed and other.summed and is_alike:
            count = self.event["count"] + other.event["count"]
            time = max(self.event["time"], other.event["time"])
            self.event = self.event | {"count": count, "time": time}
        return fits


class Outbox:
    """Publishes one device's events, and keeps each in the store until the broker has taken it.

    An event is late if nobody is listening when it is due, if the broker does not acknowledge it,
    or if Home Assistant turns out to have been away. Late events go out, the summed ones first,
    once Home Assistant has had time to see the device online. That also holds after a restart.
    """

    def __init__(self, sink: StateSink, presence: Presence, storage: StoreSection) -> None:
        self._sink, self._presence, self._storage = sink, presence, storage
        self._clock = asyncio.get_running_loop().time
        self._held: list[_Entry] = []
        self._late: list[_Entry] = []
        for stored in storage.get("outbox", _STORED, []):
            self._keep_for_later(_Entry(**stored))
        self._in_flight: list[_Entry] = []
        self._perhaps_lost: list[tuple[float, _Entry]] = []
        """The events that were sent while Home Assistant may have been away, and when."""
        self._settling = Timer(self._send_late)
        self._online = self._stopped = False

    def start(self) -> None:
        self._presence.watch(self._presence_changed)

    def stop(self) -> None:
        self._presence.unwatch(self._presence_changed)
        for key in {each.key for each in self._held}:
            self.release(key)
        self._settling.cancel()
        self._in_flight.clear()  # a successor starts at once, and must not repeat them
        self._stopped = True
        self._store(0)

    def set_online(self, online: bool) -> None:
        self._online = online
        self._settling.start(SETTLING_TIME)

    def add(
        self, key: str, event: Event, *, hold: bool = False, if_late: Event | None = None
    ) -> None:
        """Take an event, with its `event_type` and `time`, for the entity `key`.

        With `hold`, it is stored now and waits for `release`. `if_late` has the fields that change
        if it is late. Such an event has a `count`, and then gains a `reason`. Those that wait for
        the same reason are summed.
        """
        entry = _Entry(key, event, bool(if_late), if_late or {})
        if reason := self._obstacle():
            self._keep_for_later(entry.as_late(reason))
        elif not hold:
            self._send_fresh(entry)
        elif not any(each.absorb(entry) for each in self._held):
            self._held.append(entry)
        self._store(SAVE_WITHIN)

    def release(self, key: str) -> None:
        """Send the events that are held for this entity."""
        for entry in [each for each in self._held if each.key == key]:
            self._held.remove(entry)
            self._send_fresh(entry)

    def _obstacle(self) -> Reason | None:
        """Tell why nobody would get an event now.

        The instrument comes last, since one that has just sent an alarm is about to be online.
        """
        if not self._presence.present:
            return "home_assistant" if self._presence.connected else "broker"
        return None if self._online else "instrument"

    def _send_fresh(self, entry: _Entry) -> None:
        # Only an event that says when it is late may overtake the late ones.
        is_next = entry.if_late or all(each.key != entry.key for each in self._late)
        if reason := self._obstacle():
            self._keep_for_later(entry.as_late(reason))
        elif is_next:
            self._send(entry)
        else:
            self._keep_for_later(entry)

    def _send_late(self) -> None:
        if self._presence.settled and self._online and not self._settling.is_running:
            for entry in list(self._late):
                self._late.remove(entry)
                self._send(entry)

    def _send(self, entry: _Entry) -> None:
        self._in_flight.append(entry)
        self._sink.event(entry.key, entry.event, partial(self._sent, entry))

    def _sent(self, entry: _Entry, delivered: bool) -> None:
        if self._stopped:
            if not delivered:  # the storage may belong to a successor by now, so only add to it
                stored = self._storage.get("outbox", _STORED, [])
                self._storage.set("outbox", [*stored, _as_stored(entry)], 0)
            return
        self._in_flight.remove(entry)
        if not delivered:
            self._keep_for_later(entry.as_late("broker"))
            self._settling.start(SETTLING_TIME)
        elif self._presence.unsure:
            now, log, lost = self._clock(), self._perhaps_lost, entry.as_late("home_assistant")
            if not (log and now - log[-1][0] < _LOG_RESOLUTION and log[-1][1].absorb(lost)):
                log.append((now, lost))
        # Until this is saved, a crash would repeat the event.
        self._store(SAVE_WITHIN if entry.if_late else 0)

    def _keep_for_later(self, entry: _Entry) -> None:
        if not any(each.absorb(entry) for each in self._late):
            self._late.append(entry)
        self._late.sort(key=lambda each: (not each.summed, each.event["time"]))
        single = [each for each in self._late if each.key == entry.key and not each.summed]
        if len(single) > _MOST_WAITING:
            self._late.remove(single[0])

    def _presence_changed(self) -> None:
        if self._perhaps_lost and not self._presence.unsure:
            for sent_at, entry in self._perhaps_lost:
                if sent_at < self._presence.absent_until:
                    self._keep_for_later(entry)
            self._perhaps_lost.clear()
            self._store(0)
        self._send_late()

    def _store(self, within: float) -> None:
        entries = map(_as_stored, (*self._in_flight, *self._late, *self._held))
        self._storage.set("outbox", list(entries) or None, within)


def _as_stored(entry: _Entry) -> dict[str, object]:
    """The store is read only if the bridge has ended before the broker took the event."""
    return {"key": entry.key, "event": entry.as_late("broker").event, "summed": entry.summed}
