"""Sends the reports of Home Assistant's entities to the thermostats that have them as a sensor."""

from homeassistant.core import (
    Event,
    EventStateChangedData,
    EventStateReportedData,
    HomeAssistant,
    State,
    callback,
)
from homeassistant.helpers.event import (
    async_track_state_change_event,
    async_track_state_report_event,
)
from homeassistant.helpers.start import async_at_started

from .bridge import Bridge
from .issues import async_update_issues
from .messages import EntitySensor
from .readings import ReportFilter, problem_of, temperature_of


class Forwarders:
    """Keeps one forwarder for each of a bridge's thermostats that has an `entity`."""

    def __init__(self, hass: HomeAssistant) -> None:
        self._hass = hass
        self._running: dict[EntitySensor, _Forwarder] = {}

    @callback
    def async_update(self, bridge: Bridge) -> None:
        wanted = {sensor for each in bridge.devices.values() if (sensor := each.entity_sensor)}
        for sensor in self._running.keys() - wanted:
            self._running.pop(sensor).async_stop()
        for sensor in wanted - self._running.keys():
            self._running[sensor] = _Forwarder(self._hass, bridge, sensor)

    @callback
    def async_stop(self) -> None:
        while self._running:
            self._running.popitem()[1].async_stop()


class _Forwarder:
    """Follows one entity for one thermostat. It never sends the state that it finds at first."""

    def __init__(self, hass: HomeAssistant, bridge: Bridge, sensor: EntitySensor) -> None:
        self._hass, self._bridge, self._sensor = hass, bridge, sensor
        self._filter = ReportFilter(hass, sensor.entity_id, sensor.unit)
        self._problem: str | None = None
        self._unsubscribers = [
            async_track_state_change_event(hass, sensor.entity_id, self._on_change),
            async_track_state_report_event(hass, sensor.entity_id, self._on_report),
            async_at_started(hass, self._on_started),
        ]

    @callback
    def async_stop(self) -> None:
        while self._unsubscribers:
            self._unsubscribers.pop()()

    @callback
    def _on_started(self, hass: HomeAssistant) -> None:
        # The sensor may have been lost while nothing followed it, as during a reload.
        if temperature_of(hass.states.get(self._sensor.entity_id), self._sensor.unit) is None:
            self._send(None)

    @callback
    def _on_change(self, event: Event[EventStateChangedData]) -> None:
        self._take(event.data["old_state"], event.data["new_state"], event.time_fired_timestamp)

    @callback
    def _on_report(self, event: Event[EventStateReportedData]) -> None:
        self._take(event.data["new_state"], event.data["new_state"], event.time_fired_timestamp)

    def _take(self, old: State | None, new: State | None, now: float) -> None:
        value = temperature_of(new, self._sensor.unit)
        if new is None or value is None or self._filter.is_report(old, new, value, now):
            self._send(value)
        else:
            self._update_problem()

    def _send(self, value: float | None) -> None:
        send = self._bridge.async_send_temperature(self._sensor.device_id, value)
        self._hass.async_create_task(send, "lab2mqtt reading")
        self._update_problem()

    def _update_problem(self) -> None:
        problem = problem_of(self._hass, self._sensor.entity_id, self._sensor.unit)
        if problem != self._problem:
            self._problem = problem
            async_update_issues(self._hass, self._bridge)
