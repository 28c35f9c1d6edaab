"""Changing the devices that were added here."""

from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult
from homeassistant.data_entry_flow import AbortFlow
from homeassistant.helpers.selector import AreaSelector

from ..errors import BridgeError
from ..markdown import as_name
from ..messages import Device
from ..registry import async_set_area, find_device
from . import device_form, load_form
from .base import port_labels
from .draft import Draft, DraftSteps
from .selectors import device_choice, labelled, number
from .values import filled, rebased


class ChangeSteps(DraftSteps):
    """The dialog's steps that change a device that is not from the bridge's file."""

    _choices: dict[str, Device]
    _edited: Device
    _port_labels: dict[str, str]
    _area: str | None

    async def async_step_change_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is None:
            self._choices = self.editable_devices()
            return self.show_form("change_device", device_choice(self._choices))
        self._edited = self._choices[user_input["device"]]
        # Its own port stays a choice while that adapter is unplugged.
        ports = port_labels(await self.async_ports())
        self._port_labels = {self._edited.port: self._edited.port} | ports
        registered = find_device(self.hass, self.bridge_id, self._edited.id)
        self._area = registered.area_id if registered else None
        self.draft = Draft(
            self._edited.config, self._show_edit, self._async_update, self._present_keys
        )
        return self._show_edit(_values_of(self._edited) | filled({"area": self._area}), None)

    async def async_step_edit(self, user_input: dict[str, Any]) -> ConfigFlowResult:
        return await self.async_submit(user_input)

    def _show_edit(self, values: Mapping[str, Any], error: BridgeError | None) -> ConfigFlowResult:
        device = self._edited
        fields: dict[Any, Any] = {
            probatio.Optional("area"): AreaSelector(),
            probatio.Required("port"): labelled(self._port_labels),
        }
        if device.address is not None:
            fields[probatio.Required("address")] = number()
        return self.show_device_form("edit", device.type, fields, values, error, name=device.name)

    def _present_keys(self) -> Mapping[str, Any]:
        keys = self.present(self._edited).config
        if load_form.layout_of(keys) != load_form.layout_of(self._edited.config):
            raise AbortFlow("changed_elsewhere", {"name": as_name(self._edited.name)})
        return keys

    async def _async_update(
        self, values: Mapping[str, Any], load_keys: Mapping[str, Any]
    ) -> ConfigFlowResult:
        device, submitted = self._edited, dict(values)
        # The area is Home Assistant's alone. Sending it would restart the device's driver.
        area = submitted.pop("area", None)
        present = _values_of(self.present(device))
        edited = rebased(_values_of(device), submitted, present)
        if changes := {**device_form.changes(device.type, present, edited), **load_keys}:
            await self.bridge.async_run_bridge_action("update_device", device=device.id, **changes)
        if area != self._area:
            async_set_area(self.hass, self.config_entry, self.bridge_id, device.id, area)
        placeholders = {"name": as_name(edited.get("name", device.name))}
        return self.async_abort(reason="changed", description_placeholders=placeholders)


def _values_of(device: Device) -> dict[str, Any]:
    place = {"name": device.name, "port": device.port, "address": device.address}
    return device_form.to_values(device.type, {**device.config, **place})
