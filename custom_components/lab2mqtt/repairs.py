"""The dialog that ends a device's problem with an action, once the user agrees."""

from typing import Any

import probatio
from homeassistant.components.repairs import RepairsFlow, RepairsFlowResult
from homeassistant.core import HomeAssistant

from .api import FIXES
from .bridge import loaded_bridge
from .errors import BridgeError


class ActionRepairFlow(RepairsFlow):
    """The dialog of a repair notice. It asks for confirmation, then runs one action of a device."""

    def __init__(self, bridge_id: str, device_id: str, action: str) -> None:
        self._bridge_id = bridge_id
        self._device_id = device_id
        self._action = action

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        # This step's input is not the user's: it must not count as their consent.
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        errors = {}
        placeholders = {"bridge": self._bridge_id, "device": self._device_id}
        if user_input is not None:
            try:
                bridge = loaded_bridge(self.hass, self._bridge_id)
                await bridge.async_run_device_action(self._device_id, self._action, {})
            except BridgeError as error:
                errors["base"] = "failed"
                placeholders["error"] = error.translated(self.hass)
            else:
                return self.async_create_entry(data={})
        return self.async_show_form(
            step_id="confirm",
            data_schema=probatio.Schema({}),
            errors=errors,
            description_placeholders=placeholders,
        )


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any]
) -> RepairsFlow:
    return ActionRepairFlow(data["bridge"], data["device"], FIXES[data["problem"]])
