"""The dialogs behind an entry's Configure button. All they change is kept by the bridge."""

from typing import Any

from homeassistant.config_entries import ConfigFlowResult

from ..markdown import as_name
from .add import AddSteps
from .change import ChangeSteps
from .channel import ChannelSteps
from .remove import RemoveSteps
from .replace import ReplaceSteps


class DevicesOptionsFlow(AddSteps, ChangeSteps, RemoveSteps, ReplaceSteps, ChannelSteps):
    """The dialog that adds, changes, replaces and removes devices. Its first step is a menu."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        with self.aborting_on_error():
            await self.bridge.async_check()
        if not (devices := self.bridge.devices.values()):
            return await self.async_step_add_device()
        offered = {
            "add_device": True,
            "change_device": bool(self.editable_devices()),
            "remove_device": bool(self.editable_devices()),
            "replace_unit": bool(self.replaceable_devices()),
            "choose_channel": bool(self.channels()),
        }
        added = ", ".join(as_name(device.name) for device in devices if device.editable)
        from_file = ", ".join(as_name(device.name) for device in devices if not device.editable)
        return self.async_show_menu(
            step_id="init",
            menu_options=[step for step, possible in offered.items() if possible],
            description_placeholders={
                "added": added or "—",
                "from_file": from_file or "—",
            },
        )
