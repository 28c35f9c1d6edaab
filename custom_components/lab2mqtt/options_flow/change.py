"""Changing the devices that were added here."""

from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult

from ..errors import BridgeError
from ..markdown import as_code
from ..messages import Device
from . import device_form
from .draft import Draft, DraftSteps
from .selectors import device_choice, labelled, number


class ChangeSteps(DraftSteps):
    """The dialog's steps that change a device that is not from the bridge's file."""

    _choices: dict[str, Device]
    _edited: Device
    _port_labels: dict[str, str]

    async def async_step_change_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is None:
            self._choices = self.editable_devices()
            return self.show_form("change_device", device_choice(self._choices))
        self._edited = self._choices[user_input["device"]]
        # Its own port stays a choice while that adapter is unplugged.
        self._port_labels = {self._edited.port: self._edited.port} | await self.async_ports()
        self.draft = Draft(self._edited.config, self._show_edit, self._async_update)
        return self._show_edit(self._current_values(), None)

    async def async_step_edit(self, user_input: dict[str, Any]) -> ConfigFlowResult:
        return await self.async_submit(user_input)

    def _current_values(self) -> dict[str, Any]:
        device = self._edited
        place = {"name": device.name, "port": device.port, "address": device.address}
        return device_form.to_values(device.type, {**device.config, **place})

    def _show_edit(self, values: Mapping[str, Any], error: BridgeError | None) -> ConfigFlowResult:
        device = self._edited
        fields: dict[Any, Any] = {probatio.Required("port"): labelled(self._port_labels)}
        if device.address is not None:
            fields[probatio.Required("address")] = number()
        return self.show_device_form("edit", device.type, fields, values, error, name=device.name)

    async def _async_update(
        self, values: Mapping[str, Any], load_keys: Mapping[str, Any]
    ) -> ConfigFlowResult:
        device = self._edited
        changes = {**device_form.changes(device.type, self._current_values(), values), **load_keys}
        if changes:
            await self.bridge.async_run_bridge_action("update_device", device=device.id, **changes)
        placeholders = {"name": as_code(values["name"])}
        return self.async_abort(reason="changed", description_placeholders=placeholders)
