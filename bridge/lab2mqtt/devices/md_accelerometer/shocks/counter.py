"""Counts a sensor's alarms, and publishes them as shock events with their strength."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import voluptuous as vol

from lab2mqtt.outbox import SAVE_WITHIN, Outbox
from lab2mqtt.state_sink import RetainedStates, StateSink
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import Timer

from ..entities import AXES
from .detector import Strength

SHOCK_LASTS = 5.0
FLOOD_RATE = 50
FLOOD_SECONDS = 3
"""This many alarms a second, for this many seconds, are a flood. A knock is over sooner."""

_EVENT = "shock_event"
_MISSED = {"event_type": "missed_shock", "cause": "away"}
_TIME = vol.Schema(vol.All(str, vol.Datetime("%Y-%m-%dT%H:%M:%S.%f%z")))
_STORED_SHOCKS = {
    vol.Required("count"): vol.All(int, vol.Range(min=0)),
    vol.Required("last"): _TIME,
}
_G = vol.Any(None, float, int)
_STORED_PEAK = {
    vol.Required("g"): _G,
    vol.Required("axis"): vol.In((None, *AXES)),
    vol.Required("clipped"): bool,
    vol.Required("time"): str,
    vol.Required("event_peak"): _G,
    vol.Optional("since", default=None): vol.Any(None, str),
}
_NO_PEAK = dict.fromkeys(("g", "axis", "time", "event_peak", "since")) | {"clipped": False}


class ShockCounter:
    """Publishes a sensor's shocks: their events, their count, the last one's time and strength.

    The first alarm of a knock is an event at once. Further alarms are summed into one event for
    each `event_interval`. While alarms come, `on_flood` is called each second with whether they
    flood. `on_shock` is called at each alarm, and at each unheard shock.
    """

    def __init__(
        self,
        sink: StateSink,
        outbox: Outbox,
        storage: StoreSection,
        event_interval: float,
        on_flood: Callable[[bool], None],
        on_shock: Callable[[], None],
    ) -> None:
        self._sink, self._outbox, self._storage = sink, outbox, storage
        self._interval, self._on_flood, self._on_shock = event_interval, on_flood, on_shock
        stored = storage.get("shocks", _STORED_SHOCKS, {})
        self._total: int = stored.get("count", 0)
        self._last: str | None = stored.get("last")
        self._peak = ShockPeak(sink, storage)
        self._published_total = self._total
        self._interval_timer = Timer(self._report)
        self._shock_timer = Timer(self._publish_shock)
        self._rate_timer = Timer(self._check_rate)
        self._armed = False
        self._this_second = self._flooded_seconds = 0

    @property
    def flooding(self) -> bool:
        return self._flooded_seconds > 0

    def start(self) -> None:
        self._publish_count()
        self._peak.start(self._last)
        self._sink.look_up(partial(self._catch_up_with_broker, self._total))

    def stop(self) -> None:
        self._report()
        for timer in (self._interval_timer, self._shock_timer, self._rate_timer):
            timer.cancel()

    def on_alarm(self, count: int) -> None:
        self._on_shock()
        self._total += count
        self._last = _as_text(datetime.now(UTC))
        event = {"event_type": "shock", "count": count, "time": self._last}
        self._outbox.add(_EVENT, event, hold=self._interval_timer.is_running, if_late=_MISSED)
        if not self._interval_timer.is_running:
            self._report()
        self._shock_timer.start(SHOCK_LASTS)
        self._publish_shock()
        self._store()
        self._this_second += count
        if not self._rate_timer.is_running:
            self._rate_timer.start(1)

    def on_measured(self, strength: Strength | None) -> None:
        """Publish how hard the shock of the last alarm was."""
        self._peak.on_measured(
            strength, self._last or "", event_is_pending=self._total != self._published_total
        )

    def on_unheard(self, strength: Strength, seconds_ago: float) -> None:
        """Publish a shock that only the peaks show. No alarm arrived, so it is not counted."""
        self._on_shock()
        happened = datetime.now(UTC) - timedelta(seconds=seconds_ago)
        self._last = time = max(_as_text(happened), self._last or "")
        self._peak.update(strength, time)
        self._sink.state("last_shock", time)
        event = {"event_type": "missed_shock", "count": 1, "time": time, "cause": "unheard"}
        self._outbox.add(_EVENT, event)
        self._store()

    def set_armed(self, armed: bool) -> None:
        self._armed = armed
        self._sink.state("shock_armed", armed)
        self._publish_shock()

    def _catch_up_with_broker(self, stored_total: int, retained: RetainedStates) -> None:
        if lead := int(retained.lead("shock_count", stored_total)):
            self._total += lead
            self._published_total += lead
            last = _as_text(datetime.now(UTC))
            with suppress(vol.Invalid):
                last = _TIME(retained.states.get("last_shock", ""))
            self._last = max(last, self._last or "")
            self._sink.state("shock_count", self._published_total)
            self._sink.state("last_shock", self._last)
            self._peak.start(self._last)
            self._store()

    def _report(self) -> None:
        if self._total != self._published_total:
            self._outbox.release(_EVENT)
            self._publish_count()
            self._peak.on_event_sent(self._last)
            if self._interval:
                self._interval_timer.start(self._interval)

    def _check_rate(self) -> None:
        rate, self._this_second = self._this_second, 0
        self._flooded_seconds = self._flooded_seconds + 1 if rate >= FLOOD_RATE else 0
        if self.flooding:
            self._rate_timer.start(1)
        self._on_flood(self._flooded_seconds >= FLOOD_SECONDS)

    def _publish_shock(self) -> None:
        self._sink.state("shock", self._shock_timer.is_running or (False if self._armed else None))

    def _publish_count(self) -> None:
        self._published_total = self._total
        self._sink.state("shock_count", self._total)
        self._sink.state("last_shock", self._last)

    def _store(self) -> None:
        self._storage.set("shocks", {"count": self._total, "last": self._last}, SAVE_WITHIN)


def _as_text(time: datetime) -> str:
    return time.isoformat("T", "milliseconds")


class ShockPeak:
    """Publishes and stores `shock_peak`, the strength of the last shock.

    One event may sum several shocks, so the attribute `event_peak` has the hardest of those.
    """

    def __init__(self, sink: StateSink, storage: StoreSection) -> None:
        self._sink, self._storage = sink, storage
        self._time: str | None = None
        self._since: str | None = None
        """The time of the last measurement before those that `_hardest` covers."""
        self._hardest: float | None = 0
        """The hardest of the next event's shocks so far, or None if one's strength is unknown."""
        self._event_awaits_strength = False
        """An event was sent before its last alarm had been measured."""

    def start(self, last_shock: str | None) -> None:
        last_peak = self._storage.get("shock_peak", _STORED_PEAK, _NO_PEAK)
        self._time = last_shock
        self._publish(last_peak if last_peak["time"] == last_shock else _NO_PEAK)

    def on_measured(self, strength: Strength | None, time: str, *, event_is_pending: bool) -> None:
        """Take the strength of the alarms up to the one at this time."""
        self.update(strength, time)
        if self._event_awaits_strength:
            self._hardest, self._event_awaits_strength = 0, False
        if event_is_pending:
            # `clipped` describes only the last shock, so an earlier clipped one is unknown.
            self._hardest = None if strength and strength.clipped else self._hardest_with(strength)

    def on_event_sent(self, time: str | None) -> None:
        if time == self._time:
            self._hardest = 0
        else:
            self._event_awaits_strength = True

    def update(self, strength: Strength | None, time: str) -> None:
        if self._hardest == 0:
            self._since = self._time
        self._time = time
        peak = _NO_PEAK | (strength._asdict() if strength else {})
        peak |= {"time": time, "event_peak": self._hardest_with(strength), "since": self._since}
        self._publish(peak)
        self._storage.set("shock_peak", peak)

    def _hardest_with(self, strength: Strength | None) -> float | None:
        return max(self._hardest, strength.g) if strength and self._hardest is not None else None

    def _publish(self, peak: Mapping[str, str | float | None]) -> None:
        """Publish the attributes first, so that whoever waits for the state finds them fresh."""
        self._sink.attributes("shock_peak", {key: peak[key] for key in peak if key != "g"})
        self._sink.state("shock_peak", peak["g"])
