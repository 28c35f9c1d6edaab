"""Putting a spare in the place of an instrument. This also works for the devices of the file."""

from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult

from ..api import ACCELEROMETER, ACTIONS, ADOPT, KEEP_SETTINGS, RESTORE_SETTINGS
from ..errors import BridgeError
from ..markdown import as_name
from ..messages import Device
from .base import BaseSteps
from .selectors import device_choice, number

_FROM_ADDRESS = probatio.Schema({probatio.Required("from_address", default=0): number()})


class ReplaceSteps(BaseSteps):
    """The steps that adopt a new unit for an offline device, or settle an online one's settings."""

    _replaceable: dict[str, Device]
    _replaced: Device

    def replaceable_devices(self) -> dict[str, Device]:
        types = ACTIONS[RESTORE_SETTINGS].types
        with self.aborting_on_error():
            return {key: each for key, each in self.bridge.devices.items() if each.type in types}

    async def async_step_replace_unit(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is None:
            self._replaceable = self.replaceable_devices()
            return self.show_form("replace_unit", device_choice(self._replaceable))
        self._replaced = device = self.present(self._replaceable[user_input["device"]])
        if device.id in self.bridge.availability.online:
            return await self.async_step_choose_settings()
        if device.type in ACTIONS[ADOPT].types:
            return await self._async_adopt(None)
        return self.async_abort(
            reason="connect_first", description_placeholders={"name": as_name(device.name)}
        )

    async def async_step_choose_settings(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        return self.async_show_menu(
            step_id="choose_settings",
            menu_options=[RESTORE_SETTINGS, KEEP_SETTINGS],
            description_placeholders={"name": as_name(self._replaced.name)},
        )

    async def async_step_restore_settings(self, user_input: None = None) -> ConfigFlowResult:
        with self.aborting_on_error():
            return await self._async_run(RESTORE_SETTINGS, confirm=True)

    async def async_step_keep_settings(self, user_input: None = None) -> ConfigFlowResult:
        with self.aborting_on_error():
            return await self._async_run(KEEP_SETTINGS)

    async def _async_adopt(self, user_input: dict[str, Any] | None) -> ConfigFlowResult:
        device, failure = self._replaced, None
        if user_input is not None:
            try:
                return await self._async_run(ADOPT, confirm=True, **user_input)
            except BridgeError as error:
                failure = error
        is_sensor = device.type == ACCELEROMETER
        return self.show_form(
            "adopt_sensor" if is_sensor else "adopt_dimmer",
            _FROM_ADDRESS if is_sensor else probatio.Schema({}),
            user_input,
            failure,
            name=as_name(device.name),
            address=str(device.address),
        )

    async def _async_run(self, action: str, **arguments: object) -> ConfigFlowResult:
        device = self._replaced
        await self.bridge.async_run_device_action(device.id, action, arguments)
        ending = f"{action}_{device.type}" if action == ADOPT else action
        return self.async_abort(
            reason=f"done_{ending}", description_placeholders={"name": as_name(device.name)}
        )

    async_step_adopt_sensor = async_step_adopt_dimmer = _async_adopt
