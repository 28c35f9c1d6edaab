"""Removing a device that was added here, without losing sight of what it drives or guards."""

from collections.abc import Iterator
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult
from homeassistant.helpers.selector import BooleanSelector

from ..api import DIMMER, MAY_STILL_BE_ON, NOT_SWITCHED_OFF
from ..errors import BridgeError
from ..markdown import as_list, as_name
from ..messages import Device
from .base import BaseSteps
from .selectors import device_choice

_SWITCH_OFF = probatio.Schema({probatio.Required("switch_off", default=True): BooleanSelector()})


def _ending(warnings: list[str]) -> str:
    """A load that was left on by choice is no alarm, unlike one that did not obey."""
    if not (still_on := [each for each in warnings if MAY_STILL_BE_ON in each]):
        return "removed"
    return "removed_left_on" if NOT_SWITCHED_OFF in still_on[0] else "removed_but_on"


class RemoveSteps(BaseSteps):
    """The steps that remove a device. They ask first if it is on, or if a load needs it."""

    _removable: dict[str, Device]
    _removed: Device
    _unasked: list[ConfigFlowResult]

    async def async_step_remove_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is None:
            self._removable = self.editable_devices()
            return self.show_form("remove_device", device_choice(self._removable))
        self._removed = self._removable[user_input["device"]]
        with self.aborting_on_error():
            self._unasked = list(self._questions())
        return await self._async_remove({})

    def _questions(self) -> Iterator[ConfigFlowResult]:
        """The pages that must come before the removal. An accelerometer can have two."""
        device, devices = self._removed, self.bridge.devices.values()
        name, nothing = as_name(device.name), probatio.Schema({})
        if device.type == DIMMER and not self.bridge.is_off(device.id):
            yield self.show_form("remove_load", _SWITCH_OFF, name=name)
        if heaters := [each.name for each in devices if each.sensor_device == device.id]:
            yield self.show_form("remove_probe", nothing, name=name, loads=as_list(heaters))
        if loads := [each.name for each in devices if device.id in each.shock_sensors]:
            yield self.show_form("remove_shock_sensor", nothing, name=name, loads=as_list(loads))

    async def _async_remove(self, user_input: dict[str, Any]) -> ConfigFlowResult:
        if self._unasked:
            return self._unasked.pop(0)
        device = self._removed
        # The default is left out, since a bridge from before `switch_off` would refuse it.
        arguments = {"switch_off": True} if user_input.get("switch_off") else {}
        try:
            result = await self.bridge.async_run_bridge_action(
                "remove_device", device=device.id, **arguments
            )
        except BridgeError as error:
            choice = device_choice(self._removable)
            return self.show_form("remove_device", choice, {"device": device.id}, error)
        warnings = result.get("warnings", [])
        others = [each for each in warnings if MAY_STILL_BE_ON not in each]
        return self.async_abort(
            reason=_ending(warnings),
            description_placeholders={"name": as_name(device.name), "warnings": as_list(others)},
        )

    async_step_remove_load = async_step_remove_probe = _async_remove
    async_step_remove_shock_sensor = _async_remove
