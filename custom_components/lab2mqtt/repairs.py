"""The dialog that ends a device's problem with an action, once the user agrees."""

from typing import Any

import probatio
from homeassistant.components.repairs import RepairsFlow, RepairsFlowResult
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry as ir

from .api import FIXES, FORGET_LOAD, UNCONFIRMED_OFF
from .bridge import loaded_bridge
from .const import DOMAIN
from .errors import BridgeError
from .labels import with_labels


class ActionRepairFlow(RepairsFlow):
    """The dialog of a repair notice. It asks for confirmation, then runs one action."""

    def __init__(self, bridge_id: str, device_id: str, problem: str, names: dict[str, str]) -> None:
        self._bridge_id = bridge_id
        self._device_id = device_id
        self._problem = problem
        self._names = names

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        # This step's input is not the user's: it must not count as their consent.
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        errors = {}
        placeholders = dict(self._names)
        if user_input is not None:
            try:
                await self._async_fix()
            except BridgeError as error:
                errors["base"] = "failed"
                text = error.translated(self.hass)
                if message := error.bridge_message:
                    labelled = with_labels(self.hass, self._bridge_id, message, lambda _: None)
                    text = text.replace(message, labelled)
                placeholders["error"] = text
            else:
                return self.async_create_entry(data={})
        return self.async_show_form(
            step_id="confirm",
            data_schema=probatio.Schema({}),
            errors=errors,
            description_placeholders=placeholders,
        )

    async def _async_fix(self) -> None:
        bridge = loaded_bridge(self.hass, self._bridge_id)
        if self._problem == UNCONFIRMED_OFF:
            await bridge.async_run_bridge_action(FORGET_LOAD, device=self._device_id, confirm=True)
        else:
            await bridge.async_run_device_action(self._device_id, FIXES[self._problem], {})


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any]
) -> RepairsFlow:
    issue = ir.async_get(hass).async_get_issue(DOMAIN, issue_id)
    assert issue
    names = issue.translation_placeholders or {}
    return ActionRepairFlow(data["bridge"], data["device"], data["problem"], names)
