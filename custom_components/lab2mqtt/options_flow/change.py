"""Changing and removing the devices that were added here."""

from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult

from ..errors import BridgeError
from ..messages import Device
from . import device_form
from .base import Steps, code
from .selectors import labelled, number


class ChangeSteps(Steps):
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
        return await self.async_step_edit()

    async def async_step_edit(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        device = self._edited
        place = {"name": device.name, "port": device.port, "address": device.address}
        shown = device_form.to_values(device.type, {**device.config, **place})
        error = None
        if user_input is not None:
            try:
                if changes := device_form.changes(device.type, shown, user_input):
                    await self.bridge.async_manage("update_device", device=device.id, **changes)
            except BridgeError as failure:
                error = failure
            else:
                placeholders = {"name": code(user_input["name"])}
                return self.async_abort(reason="changed", description_placeholders=placeholders)
        fields: dict[Any, Any] = {probatio.Required("port"): labelled(self._port_labels)}
        if device.address is not None:
            fields[probatio.Required("address")] = number()
        schema = device_form.schema(device.type, fields, error)
        values = user_input or shown
        return self.show_form("edit", schema, values, error, device_form.field_of, name=device.name)

    async def async_step_remove_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        error = None
        if user_input is None:
            self._choices = self.editable_devices()
        else:
            device = self._choices[user_input["device"]]
            try:
                await self.bridge.async_manage("remove_device", device=device.id)
            except BridgeError as failure:
                error = failure
            else:
                placeholders = {"name": code(device.name)}
                return self.async_abort(reason="removed", description_placeholders=placeholders)
        return self.show_form("remove_device", self._device_choice(), user_input, error)

    def _device_choice(self) -> probatio.Schema:
        labels = {key: f"{device.name} ({key})" for key, device in self._choices.items()}
        return probatio.Schema({probatio.Required("device"): labelled(labels)})
