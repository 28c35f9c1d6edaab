"""Follows which of a bridge's devices are online, and which have been offline for a while."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.event import async_call_later

LONG_OFFLINE = 60.0  # seconds; a restart of the bridge or of an instrument takes less


class Availability:
    """The availability of a bridge's devices. Time counts only while the bridge is online.

    `on_change` is called when a device has been offline for long, and when one comes online.
    """

    def __init__(self, hass: HomeAssistant, on_change: Callable[[], None]) -> None:
        self.online: set[str] = set()
        self.long_offline: set[str] = set()
        self._hass, self._on_change = hass, on_change
        self._offline: set[str] = set()
        self._timers: dict[str, Callable[[], None]] = {}
        self._is_bridge_online = False

    @callback
    def async_set_device(self, device_id: str, payload: str) -> None:
        """An empty payload means that the device was removed."""
        for devices, word in ((self.online, "online"), (self._offline, "offline")):
            (devices.add if payload == word else devices.discard)(device_id)
        self.long_offline &= self._offline
        self._update_timers()
        if device_id in self.online:
            self._on_change()

    @callback
    def async_set_bridge(self, *, online: bool) -> None:
        self._is_bridge_online = online
        self._update_timers()

    def _update_timers(self) -> None:
        waiting = self._offline - self.long_offline if self._is_bridge_online else set()
        for device_id in self._timers.keys() - waiting:
            self._timers.pop(device_id)()
        for device_id in waiting - self._timers.keys():
            expire = callback(partial(self._expire, device_id))
            self._timers[device_id] = async_call_later(self._hass, LONG_OFFLINE, expire)

    @callback
    def _expire(self, device_id: str, _: datetime) -> None:
        del self._timers[device_id]
        self.long_offline.add(device_id)
        self._on_change()
