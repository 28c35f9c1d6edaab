"""Tells each shock that only the peaks showed, once, as soon as somebody listens."""

import asyncio
from collections import deque
from functools import partial

from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

_MOST_KEPT = 20


class UnheardShocks:
    """Each is known by its time."""

    def __init__(self, sink: StateSink, presence: Presence, storage: StoreSection) -> None:
        self._sink, self._presence, self._storage = sink, presence, storage
        self._clock = asyncio.get_running_loop().time
        self._untold: deque[str] = deque(storage.get("unheard_shocks", [str], []), _MOST_KEPT)
        self._in_flight: list[str] = []
        self._perhaps_lost: deque[tuple[float, str]] = deque(maxlen=_MOST_KEPT)
        self._stopped = False

    def stop(self) -> None:
        """A successor starts at once, and must not repeat what is on its way."""
        self._in_flight.clear()
        self._remember()
        self._stopped = True

    def add(self, time: str) -> None:
        self._untold.append(time)
        self._remember()

    def tell(self) -> None:
        times = list(self._untold)
        self._untold.clear()
        self._in_flight += times
        for time in times:
            event = {"event_type": "missed_shock", "count": 1, "time": time, "cause": "unheard"}
            self._sink.event("shock_event", event, partial(self._sent, time))

    def reached_nobody_until(self, moment: float) -> None:
        """Settles what was sent while Home Assistant may have been away."""
        self._untold += (time for sent_at, time in self._perhaps_lost if sent_at < moment)
        self._perhaps_lost.clear()
        self._remember()

    def _sent(self, time: str, delivered: bool) -> None:
        if self._stopped:
            return
        self._in_flight.remove(time)
        if not delivered:
            self._untold.append(time)
        elif self._presence.unsure:
            self._perhaps_lost.append((self._clock(), time))
        self._remember()

    def _remember(self) -> None:
        self._storage.set("unheard_shocks", [*self._in_flight, *self._untold] or None, within=0)
