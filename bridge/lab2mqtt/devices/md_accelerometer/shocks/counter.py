"""Turns alarm packets into events and a count, so that none is lost or told twice."""

import asyncio
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

import voluptuous as vol

from lab2mqtt.presence import SETTLING_TIME, Presence
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from .detector import Strength
from .peak import ShockPeak
from .unheard import UnheardShocks

SHOCK_LASTS = 5.0
FLOOD_RATE = 50
FLOOD_SECONDS = 3
"""So many alarms a second, for so many seconds, are a flood. A knock is over sooner."""
_SAVE_WITHIN = 0.8
"""Leaves time for the write itself within the second that a crash may cost."""
_LOG_RESOLUTION = 0.25
_COUNT = vol.All(int, vol.Range(min=0))
_KEPT = {
    vol.Required("count"): _COUNT,
    vol.Required("untold"): _COUNT,
    vol.Required("last"): vol.All(str, vol.Datetime("%Y-%m-%dT%H:%M:%S.%f%z")),
}


class ShockCounter:
    def __init__(
        self,
        sink: StateSink,
        presence: Presence,
        storage: StoreSection,
        event_interval: float,
        on_flood: Callable[[bool], None],
    ) -> None:
        self._sink, self._presence, self._storage = sink, presence, storage
        self._interval, self._on_flood = event_interval, on_flood
        self._loop = asyncio.get_running_loop()
        kept = storage.get("shocks", _KEPT, {})
        self._total: int = kept.get("count", 0)
        self._last: str | None = kept.get("last")
        self._missed: int = kept.get("untold", 0)
        self._peak = ShockPeak(sink, storage)
        self._unheard = UnheardShocks(sink, presence, storage)
        self._shown = self._total
        self._fresh = 0
        self._in_flight = 0
        self._perhaps_unheard: deque[tuple[float, int]] = deque()
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._online = self._armed = self._stopped = False
        self._this_second = self._flooded_seconds = 0
        self.flooding = False

    def start(self) -> None:
        self._presence.watch(self._presence_changed)
        self._show_count()
        self._peak.start(self._last)

    def stop(self) -> None:
        self._presence.unwatch(self._presence_changed)
        self._pass_on_fresh()
        self._stopped = True
        self._unheard.stop()
        if self._in_flight:
            self._remember(0)
        for timer in self._timers.values():
            timer.cancel()

    def alarm(self, count: int) -> None:
        self._total += count
        if self._is_heard():
            self._fresh += count
        else:
            self._missed += count
        self._last = _as_text(datetime.now(UTC))
        if "interval" not in self._timers:
            self._report()
        self._set_timer("shock", SHOCK_LASTS, self._show_shock)
        self._show_shock()
        self._remember(_SAVE_WITHIN)
        self._this_second += count
        if "second" not in self._timers:
            self._set_timer("second", 1, self._judge_rate)

    def measured(self, strength: Strength | None) -> None:
        """How hard the shock of the last alarm was."""
        self._peak.measured(strength, self._last or "", event_to_come=self._total != self._shown)

    def unheard(self, strength: Strength, seconds_ago: float) -> None:
        """A shock that only the peaks show. It is no packet, and so is not counted."""
        came = datetime.now(UTC) - timedelta(seconds=seconds_ago)
        self._last = time = max(_as_text(came), self._last or "")
        self._peak.show(strength, time)
        self._sink.state("last_shock", time)
        self._unheard.add(time)
        if self._is_heard():
            self._unheard.tell()
        self._remember(_SAVE_WITHIN)

    def set_online(self, online: bool) -> None:
        self._online = online
        self._set_timer("settling", SETTLING_TIME, self._tell_missed)

    def set_armed(self, armed: bool) -> None:
        self._armed = armed
        self._sink.state("shock_armed", armed)
        self._show_shock()

    def _is_heard(self) -> bool:
        return self._presence.present and self._online

    def _report(self) -> None:
        if self._total != self._shown:
            self._pass_on_fresh()
            if self._interval:
                self._set_timer("interval", self._interval, self._report)

    def _pass_on_fresh(self) -> None:
        count, self._fresh = self._fresh, 0
        if count and self._is_heard():
            self._send("shock", count)
        else:
            self._missed += count
        self._show_count()
        self._peak.event_went_out(self._last)

    def _tell_missed(self) -> None:
        settled = self._presence.settled and self._online and "settling" not in self._timers
        if self._missed and settled:
            count, self._missed = self._missed, 0
            self._send("missed_shock", count)
        if settled:
            self._unheard.tell()

    def _send(self, event_type: str, count: int) -> None:
        self._in_flight += count
        event = {"event_type": event_type, "count": count, "time": self._last}
        if event_type == "missed_shock":
            event["cause"] = "away"
        self._sink.event("shock_event", event, partial(self._sent, event_type, count))

    def _sent(self, event_type: str, count: int, delivered: bool) -> None:
        self._in_flight -= count
        if delivered and self._stopped:
            return  # the memory may belong to a successor by now
        if not delivered:
            self._missed += count
        elif self._presence.unsure:
            now, log = self._loop.time(), self._perhaps_unheard
            if log and now - log[-1][0] < _LOG_RESOLUTION:
                now, count = log[-1][0], count + log.pop()[1]
            log.append((now, count))
        # Were the bridge to crash now, it would tell a missed shock again.
        self._remember(0 if event_type == "missed_shock" else _SAVE_WITHIN)

    def _presence_changed(self) -> None:
        if not self._presence.unsure:
            self._unheard.reached_nobody_until(self._presence.absent_until)
            log, absent_until = self._perhaps_unheard, self._presence.absent_until
            self._missed += sum(count for sent_at, count in log if sent_at < absent_until)
            if log:
                log.clear()
                self._remember(0)
        self._tell_missed()

    def _judge_rate(self) -> None:
        rate, self._this_second = self._this_second, 0
        self._flooded_seconds = self._flooded_seconds + 1 if rate >= FLOOD_RATE else 0
        if self._flooded_seconds:
            self._set_timer("second", 1, self._judge_rate)
        self.flooding = self._flooded_seconds > 0
        self._on_flood(self._flooded_seconds >= FLOOD_SECONDS)

    def _show_shock(self) -> None:
        self._sink.state("shock", "shock" in self._timers or (False if self._armed else None))

    def _show_count(self) -> None:
        self._shown = self._total
        self._sink.state("shock_count", self._total)
        self._sink.state("last_shock", self._last)

    def _remember(self, within: float) -> None:
        # A successor starts at once, and must not repeat what is on its way.
        untold = self._missed + self._fresh + (0 if self._stopped else self._in_flight)
        kept = {"count": self._total, "untold": untold, "last": self._last}
        self._storage.set("shocks", kept, within)

    def _set_timer(self, name: str, seconds: float, callback: Callable[[], None]) -> None:
        def ring() -> None:
            del self._timers[name]
            callback()

        if name in self._timers:
            self._timers[name].cancel()
        self._timers[name] = self._loop.call_later(seconds, ring)


def _as_text(time: datetime) -> str:
    return time.isoformat("T", "milliseconds")
