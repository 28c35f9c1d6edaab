"""The pages that adding and changing share: the device's form, then for a dimmer its load's."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from homeassistant.config_entries import ConfigFlowResult

from ..api import DIMMER, SOURCE_KEYS
from ..errors import BridgeError
from . import device_form, load_form, sensor_form
from .base import BaseSteps

Values = Mapping[str, Any]


@dataclass
class Draft:
    """What the user has entered for a device so far. Nothing is sent before the last page."""

    keys: Values
    """What the bridge has of it: nothing, for a new one."""
    show: Callable[[Values, BridgeError | None], ConfigFlowResult]
    """Shows the device's form."""
    save: Callable[[Values, Values], Awaitable[ConfigFlowResult]]
    """Takes that form's values and the changed keys of the load. Raises BridgeError."""
    present_keys: Callable[[], Values] = dict
    """Returns what the bridge has of it by now."""
    values: Values = field(default_factory=dict)
    load_values: dict[str, Values] = field(default_factory=dict)
    """What was typed on each load's page, which an error on the first page must not lose."""
    source_values: dict[str, Values] = field(default_factory=dict)
    """The same for the pages of a thermostat's external sensor."""


class DraftSteps(BaseSteps):
    """The steps that show a device's form and, for a dimmer, its load's pages, and then save."""

    draft: Draft

    def show_device_form(
        self,
        step_id: str,
        device_type: str,
        own_fields: Mapping[Any, Any],
        values: Values | None,
        error: BridgeError | None,
        **placeholders: str,
    ) -> ConfigFlowResult:
        schema = device_form.schema(device_type, own_fields, error)
        last = device_type != DIMMER
        return self.show_form(
            step_id, schema, values, error, device_form.field_of, last_step=last, **placeholders
        )

    async def async_submit(self, values: Values) -> ConfigFlowResult:
        """Go on from the device's form."""
        self.draft.values = values
        if "load" in values:
            return self._show_load_page(None)
        try:
            return await self.draft.save(values, {})
        except BridgeError as error:
            return self.draft.show(values, error)

    async def _async_submit_load(self, user_input: dict[str, Any]) -> ConfigFlowResult:
        self.draft.load_values[self.draft.values["load"]] = user_input
        if source := load_form.source_of(user_input):
            return self._show_source_page(source, None)
        return await self._async_save_load(None)

    async_step_light = async_step_fan = async_step_heater = _async_submit_load

    async def _async_submit_source(self, user_input: dict[str, Any]) -> ConfigFlowResult:
        source = load_form.source_of(self.draft.load_values[load_form.HEATER])
        assert source
        self.draft.source_values[source] = user_input
        return await self._async_save_load(source)

    async_step_entity = async_step_topic = _async_submit_source

    async def _async_save_load(self, source: str | None) -> ConfigFlowResult:
        draft, load = self.draft, self.draft.values["load"]
        source_page = draft.source_values[source] if source else {}
        changes = load_form.edits(
            load, draft.keys, draft.present_keys(), draft.load_values[load], source_page
        )
        try:
            return await draft.save(draft.values, changes)
        except BridgeError as error:
            if error.field and not load_form.owns(load, error.field):
                return draft.show(draft.values, error)
            if source and (
                not error.field or load_form.field_of(error.field) in SOURCE_KEYS[source]
            ):
                return self._show_source_page(source, error)
            return self._show_load_page(error)

    def _show_source_page(self, source: str, error: BridgeError | None) -> ConfigFlowResult:
        draft = self.draft
        cut_off = draft.load_values[load_form.HEATER][load_form.THERMOSTAT].get("max_temperature")
        values = {"unit": self.hass.config.units.temperature_unit.value}
        values |= sensor_form.to_values(source, draft.keys.get(load_form.THERMOSTAT, {}))
        return self.show_form(
            source,
            sensor_form.schema(self.hass, source),
            draft.source_values.get(source, values),
            error,
            load_form.field_of,
            last_step=True,
            name=draft.values["name"],
            cut_off="—" if cut_off is None else f"{cut_off:g}",
        )

    def _show_load_page(self, error: BridgeError | None) -> ConfigFlowResult:
        draft, load = self.draft, self.draft.values["load"]
        with self.aborting_on_error():
            schema = load_form.schema(load, self.bridge.devices.values(), draft.keys)
        values = draft.load_values.get(load, load_form.to_values(load, draft.keys))
        return self.show_form(
            load,
            schema,
            values,
            error,
            load_form.field_of,
            last_step=True,
            name=draft.values["name"],
        )
