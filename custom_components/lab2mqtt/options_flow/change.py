"""Changing and removing the devices that were added here."""

from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult

from ..errors import BridgeError
from ..messages import Device
from . import device_form
from .base import as_code
from .draft import Draft, DraftSteps
from .selectors import labelled, number


class ChangeSteps(DraftSteps):
    """The dialog's steps that change or remove a device that is not from the bridge's file."""

    _choices: dict[str, Device]
    _edited: Device
    _port_labels: dict[str, str]

    def editable_devices(self) -> dict[str, Device]:
        with self.aborting_on_error():
            return {key: device for key, device in self.bridge.devices.items() if device.editable}

    async def async_step_change_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is None:
            self._choices = self.editable_devices()
            return self.show_form("change_device", self._device_choice())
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

    async def async_step_remove_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        error = None
        if user_input is None:
            self._choices = self.editable_devices()
        else:
            device = self._choices[user_input["device"]]
            try:
                await self.bridge.async_run_bridge_action("remove_device", device=device.id)
            except BridgeError as failure:
                error = failure
            else:
                placeholders = {"name": as_code(device.name)}
                return self.async_abort(reason="removed", description_placeholders=placeholders)
        return self.show_form("remove_device", self._device_choice(), user_input, error)

    def _device_choice(self) -> probatio.Schema:
        labels = {key: f"{device.name} ({key})" for key, device in self._choices.items()}
        return probatio.Schema({probatio.Required("device"): labelled(labels)})
