"""The dialogs that end a device's problem with an action, once the user agrees."""

from typing import Any

import probatio
from homeassistant.components.repairs import RepairsFlow, RepairsFlowResult
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.selector import BooleanSelector

from .api import (
    ADOPT,
    FIXES,
    FORGET_LOAD,
    KEEP_SETTINGS,
    RESTORE_SETTINGS,
    SETTINGS_DIFFER,
    UNCONFIRMED_OFF,
    UNIT_CHANGED,
)
from .bridge import loaded_bridge
from .const import DOMAIN
from .errors import BridgeError
from .labels import with_labels
from .markdown import as_text

_FIELDS = {UNIT_CHANGED: {probatio.Required(RESTORE_SETTINGS, default=False): BooleanSelector()}}


class DeviceRepairFlow(RepairsFlow):
    """The base of the dialogs. It runs an action, and words its error."""

    def __init__(self, bridge_id: str, device_id: str, problem: str, names: dict[str, str]) -> None:
        self._bridge_id = bridge_id
        self._device_id = device_id
        self._problem = problem
        self._names = names

    async def _async_run(self, action: str, **arguments: object) -> str | None:
        """Return the error's text if the action fails."""
        try:
            bridge = loaded_bridge(self.hass, self._bridge_id)
            if action == FORGET_LOAD:
                await bridge.async_run_bridge_action(action, device=self._device_id, **arguments)
            else:
                await bridge.async_run_device_action(self._device_id, action, arguments)
        except BridgeError as error:
            text = error.translated(self.hass)
            if message := error.bridge_message:
                labelled = with_labels(self.hass, self._bridge_id, message, lambda _: None)
                text = text.replace(message, labelled)
            return text
        return None


class ActionRepairFlow(DeviceRepairFlow):
    """The dialog of a notice with one way out. It asks for confirmation, then runs the action."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        # This step's input is not the user's: it must not count as their consent.
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> RepairsFlowResult:
        error = None
        if user_input is not None and not (error := await self._async_fix(user_input)):
            return self.async_create_entry(data={})
        schema = probatio.Schema(_FIELDS.get(self._problem, {}))
        return self.async_show_form(
            step_id="confirm",
            # A second try must not fall back to the defaults unnoticed.
            data_schema=self.add_suggested_values_to_schema(schema, user_input),
            errors={"base": "failed"} if error else {},
            description_placeholders=self._names | ({"error": error} if error else {}),
        )

    async def _async_fix(self, user_input: dict[str, Any]) -> str | None:
        if user_input.get(RESTORE_SETTINGS):
            return await self._async_run(RESTORE_SETTINGS, confirm=True)
        action = FORGET_LOAD if self._problem == UNCONFIRMED_OFF else FIXES[self._problem]
        arguments = {"confirm": True} if action in (FORGET_LOAD, ADOPT) else {}
        return await self._async_run(action, **arguments)


class SettingsRepairFlow(DeviceRepairFlow):
    """The dialog for a unit with other settings than before. It offers to restore or keep them."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> RepairsFlowResult:
        return self.async_show_menu(
            step_id="init",
            menu_options=[RESTORE_SETTINGS, KEEP_SETTINGS],
            description_placeholders=self._names,
        )

    async def async_step_restore_settings(self, user_input: None = None) -> RepairsFlowResult:
        return await self._async_finish(RESTORE_SETTINGS)

    async def async_step_keep_settings(self, user_input: None = None) -> RepairsFlowResult:
        return await self._async_finish(KEEP_SETTINGS)

    async def _async_finish(self, action: str) -> RepairsFlowResult:
        if error := await self._async_run(action):
            placeholders = {"error": as_text(error)}
            return self.async_abort(reason="failed", description_placeholders=placeholders)
        return self.async_create_entry(data={})


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any]
) -> RepairsFlow:
    issue = ir.async_get(hass).async_get_issue(DOMAIN, issue_id)
    assert issue
    flow = SettingsRepairFlow if data["problem"] == SETTINGS_DIFFER else ActionRepairFlow
    return flow(
        data["bridge"], data["device"], data["problem"], issue.translation_placeholders or {}
    )
