"""Shows how hard the last shock was, and the hardest of those that one event tells."""

from collections.abc import Mapping

import voluptuous as vol

from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from ..entities import AXES
from .detector import Strength

_G = vol.Any(None, float, int)
_KEPT = {
    vol.Required("g"): _G,
    vol.Required("axis"): vol.In((None, *AXES)),
    vol.Required("clipped"): bool,
    vol.Required("time"): str,
    vol.Required("event_peak"): _G,
    vol.Optional("since", default=None): vol.Any(None, str),
}
_NOTHING = dict.fromkeys(("g", "axis", "time", "event_peak", "since")) | {"clipped": False}


class ShockPeak:
    def __init__(self, sink: StateSink, storage: StoreSection) -> None:
        self._sink, self._storage = sink, storage
        self._time: str | None = None
        self._since: str | None = None
        """The time of the last measurement that `_hardest` leaves out."""
        self._hardest: float | None = 0
        """The hardest of the next event's shocks so far; None if one's strength is not known."""
        self._event_is_out = False
        """An event has gone ahead of the measurement of its last alarm."""

    def start(self, last_shock: str | None) -> None:
        kept = self._storage.get("shock_peak", _KEPT, _NOTHING)
        self._time = last_shock
        self._publish(kept if kept["time"] == last_shock else _NOTHING)

    def measured(self, strength: Strength | None, time: str, *, event_to_come: bool) -> None:
        """Take the strength of the alarms up to the one at this time."""
        self.show(strength, time)
        if self._event_is_out:
            self._hardest, self._event_is_out = 0, False
        if event_to_come:
            # Its own flag says that the last one is clipped; an earlier one has none.
            self._hardest = None if strength and strength.clipped else self._with(strength)

    def event_went_out(self, time: str | None) -> None:
        if time == self._time:
            self._hardest = 0
        else:
            self._event_is_out = True

    def show(self, strength: Strength | None, time: str) -> None:
        if self._hardest == 0:
            self._since = self._time
        self._time = time
        shown = _NOTHING | (strength._asdict() if strength else {})
        shown |= {"time": time, "event_peak": self._with(strength), "since": self._since}
        self._publish(shown)
        self._storage.set("shock_peak", shown)

    def _with(self, strength: Strength | None) -> float | None:
        return max(self._hardest, strength.g) if strength and self._hardest is not None else None

    def _publish(self, shown: Mapping[str, str | float | None]) -> None:
        """The attributes come first: whoever waits for the state then finds them fresh."""
        self._sink.attributes("shock_peak", {key: shown[key] for key in shown if key != "g"})
        self._sink.state("shock_peak", shown["g"])
