"""Notifies the user of a refused number, select or button. Home Assistant shows no error there."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from homeassistant.components import mqtt, persistent_notification
from homeassistant.const import (
    ATTR_UNIT_OF_MEASUREMENT,
    EVENT_STATE_CHANGED,
    STATE_UNAVAILABLE,
    STATE_UNKNOWN,
    Platform,
)
from homeassistant.core import Event, EventStateChangedData, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.debounce import Debouncer

from .api import ROOT_TOPIC
from .const import DOMAIN
from .labels import text_of, with_labels
from .markdown import as_text
from .messages import Refusal, parse_refusal
from .registry import identifier, shown_name

_LOGGER = logging.getLogger(__name__)

GATHERING_TIME = 1.5
"""Lets a scene's refusals come together, and the bridge fall back on a slider's earlier value."""
MOST_LISTED = 5
_LONGEST_REASON = 500
_PLATFORMS = (Platform.NUMBER, Platform.SELECT, Platform.BUTTON)
_NO_VALUE = {STATE_UNAVAILABLE, STATE_UNKNOWN}
_MAY_HAVE_CHANGED = ("failed", "internal", "no_reply", "port_error")


@dataclass
class _Notification:
    """One device's notification: what it says of each entity, and the refusals still to add."""

    paragraphs: dict[str, str] = field(default_factory=dict)
    """By entity id, the latest first."""
    waiting: dict[str, Refusal] = field(default_factory=dict)


class RefusalNotifier:
    """Keeps at most one notification for each of a bridge's devices, with its latest refusals."""

    def __init__(self, hass: HomeAssistant, bridge_id: str) -> None:
        self._hass, self._bridge_id = hass, bridge_id
        self._notifications: dict[str, _Notification] = {}
        self._debouncer = Debouncer(
            hass, _LOGGER, cooldown=GATHERING_TIME, immediate=False, function=self._show_all
        )
        self._unsubscribers: list[Callable[[], None]] = []

    async def async_start(self) -> None:
        topic = f"{ROOT_TOPIC}/{self._bridge_id}/+/error"
        self._unsubscribers = [
            await mqtt.async_subscribe(self._hass, topic, self._on_error),
            persistent_notification.async_register_callback(self._hass, self._on_notifications),
            self._hass.bus.async_listen(EVENT_STATE_CHANGED, self._on_change, self._is_outdated),
        ]

    @callback
    def async_stop(self) -> None:
        self._debouncer.async_shutdown()
        while self._unsubscribers:
            self._unsubscribers.pop()()

    @callback
    def _on_error(self, message: mqtt.ReceiveMessage) -> None:
        device_id = message.topic.split("/")[2]
        refusal = None if message.retain else parse_refusal(message)
        if refusal and self._find_entity(device_id, refusal.key):
            notification = self._notifications.setdefault(device_id, _Notification())
            notification.waiting[refusal.key] = refusal
            self._debouncer.async_schedule_call()

    @callback
    def _on_notifications(
        self,
        change: persistent_notification.UpdateType,
        changed: dict[str, persistent_notification.Notification],
    ) -> None:
        """What the user has dismissed does not come back with the next refusal."""
        if change is persistent_notification.UpdateType.REMOVED:
            for device_id, notification in self._notifications.items():
                if self._notification_id(device_id) in changed:
                    notification.paragraphs = {}

    @callback
    def _is_outdated(self, change: EventStateChangedData) -> bool:
        """Whether an entity that a notification tells of has taken another value."""
        entity_id, old, new = change["entity_id"], change["old_state"], change["new_state"]
        is_listed = any(entity_id in each.paragraphs for each in self._notifications.values())
        if not (is_listed and old and new) or new.domain == Platform.BUTTON:
            return False
        return old.state != new.state and not {old.state, new.state} & _NO_VALUE

    @callback
    def _on_change(self, event: Event[EventStateChangedData]) -> None:
        for device_id, notification in self._notifications.items():
            if notification.paragraphs.pop(event.data["entity_id"], None):
                self._show(device_id, notification)

    @callback
    def _show_all(self) -> None:
        for device_id, notification in self._notifications.items():
            waiting, notification.waiting = notification.waiting, {}
            new = {
                entity.entity_id: self._paragraph(device_id, entity, refusal)
                for key, refusal in waiting.items()
                if (entity := self._find_entity(device_id, key))
            }
            # An automation that repeats its mistake changes nothing, and so alerts nobody again.
            if not new.items() <= notification.paragraphs.items():
                older = [each for each in notification.paragraphs.items() if each[0] not in new]
                notification.paragraphs = dict([*new.items(), *older][:MOST_LISTED])
                self._show(device_id, notification)

    def _show(self, device_id: str, notification: _Notification) -> None:
        if not notification.paragraphs:
            persistent_notification.async_dismiss(self._hass, self._notification_id(device_id))
            return
        name = shown_name(self._hass, self._bridge_id, device_id) or device_id
        persistent_notification.async_create(
            self._hass,
            "\n\n".join(notification.paragraphs.values()),
            self._text("refusal_title", device=name),
            self._notification_id(device_id),
        )

    def _paragraph(self, device_id: str, entity: er.RegistryEntry, refusal: Refusal) -> str:
        def label_of(key: str) -> str | None:
            named = self._find_entity(device_id, key)
            return self._name(named) if named else None

        name, message = self._name(entity), refusal.message[:_LONGEST_REASON]
        reason = with_labels(self._hass, self._bridge_id, message, label_of)
        reason = f"{reason[:1].upper()}{reason[1:].removesuffix('.')}."
        state, value = self._hass.states.get(entity.entity_id), ""
        is_known = state and state.state not in _NO_VALUE
        if entity.domain == Platform.BUTTON:
            key = "refusal_of_press"
        elif state and is_known and refusal.code not in _MAY_HAVE_CHANGED:
            key = "refusal_of_value"
            value = f"{state.state} {state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) or ''}"
        else:
            key = "refusal_in_doubt"
        return self._text(key, name=as_text(name), value=as_text(value), reason=as_text(reason))

    def _name(self, entity: er.RegistryEntry) -> str:
        """A device's main entity has no name of its own."""
        own_name = entity.name or entity.original_name
        return own_name or er.async_get_full_entity_name(self._hass, entity)

    def _find_entity(self, device_id: str, key: str) -> er.RegistryEntry | None:
        registry = er.async_get(self._hass)
        unique_id = f"{identifier(self._bridge_id, device_id)}-{key}"
        ids = (registry.async_get_entity_id(each, mqtt.DOMAIN, unique_id) for each in _PLATFORMS)
        return next((registry.async_get(each) for each in ids if each), None)

    def _notification_id(self, device_id: str) -> str:
        return f"{DOMAIN}-{self._bridge_id}-{device_id}-refused"

    def _text(self, key: str, **placeholders: str) -> str:
        # Translations have no category for notifications.
        return (text_of(self._hass, "exceptions", f"{key}.message") or key).format(**placeholders)
