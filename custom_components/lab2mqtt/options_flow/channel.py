"""The guided set-up of one DO 9404 channel."""

from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult

from ..api import ALARM_RELAY, REGULATOR, RELAYS
from ..errors import BridgeError
from ..markdown import as_list, as_name, as_text
from ..messages import Device
from . import device_form, relay_form
from .base import BaseSteps
from .reversals import Reversal, reversals
from .selectors import labelled, number, translated
from .values import rebased

_SCALING = ("input", "decimals", "signal_start", "scale_start", "signal_end", "scale_end")


def _setting_keys(channel: str) -> dict[str, str]:
    """The form's fields, which are the same for both channels, and the setting behind each."""
    keys = {name: f"channel_{channel}_{name}" for name in (*_SCALING, "alarm_low", "alarm_high")}
    for ordinal, relay in zip(("first", "second"), RELAYS[channel], strict=True):
        keys |= {
            f"{ordinal}_{point}": f"relay_{relay}_{point}" for point in ("close_at", "open_at")
        }
    return keys


def _options(device: Device, channel: str) -> dict[str, Any]:
    return dict(device.config.get("channels", {}).get(channel, {}))


def _label(device: Device, channel: str) -> str:
    name = _options(device, channel).get("name", channel)
    return (
        f"{device.name}: {name}" if name.endswith(channel) else f"{device.name}: {name} ({channel})"
    )


class ChannelSteps(BaseSteps):
    """The dialog's steps that read a DO 9404 channel's settings, edit them and write them back."""

    _channels: dict[str, tuple[Device, str]]
    _regulator: Device
    _channel: str
    _shown: dict[str, Any]
    """What the pages showed at first. Only what differs from it is written."""
    _values: dict[str, Any]
    _agreed: set[Reversal]
    _reversal: Reversal

    def channels(self) -> dict[str, tuple[Device, str]]:
        """Every channel, disabled ones too: their relays and alarms work all the same."""
        with self.aborting_on_error():
            return {
                f"{device.id}/{channel}": (device, channel)
                for device in self.bridge.devices.values()
                if device.type == REGULATOR
                for channel in RELAYS
            }

    async def async_step_choose_channel(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        error = None
        if user_input is None:
            self._channels = self.channels()
        else:
            self._regulator, self._channel = self._channels[user_input["channel"]]
            try:
                settings = await self._async_read()
            except BridgeError as failure:
                error = failure
            else:
                keys = _setting_keys(self._channel)
                self._shown = {name: settings.get(key) for name, key in keys.items()}
                self._shown |= relay_form.to_values(self._regulator.config)
                self._values, self._agreed = dict(self._shown), set()
                return await self.async_step_scale()
        labels = {key: _label(*each) for key, each in self._channels.items()}
        schema = probatio.Schema({probatio.Required("channel"): labelled(labels)})
        return self.show_form("choose_channel", schema, user_input, error)

    async def async_step_scale(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input is None:
            return self._show_page("scale")
        self._values |= user_input
        return await self.async_step_points()

    async def async_step_points(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input is None:
            return self._show_page("points")
        self._values |= user_input
        return await self._async_write(confirm=False)

    async def async_step_confirm_reversing(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        relay, before, after = self._reversal
        unit = _options(self._regulator, self._channel).get("unit", "")
        points = zip(("old_on", "old_off", "new_on", "new_off"), (*before, *after), strict=True)
        placeholders = {name: as_text(f"{value:g} {unit}") for name, value in points}
        return self.async_show_menu(
            step_id="confirm_reversing",
            menu_options=["reverse", "points"],
            description_placeholders={"relay": as_text(self._relay_name(relay)), **placeholders},
        )

    async def async_step_reverse(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        self._agreed.add(self._reversal)
        return await self._async_write(confirm=False)

    async def async_step_confirm_scaling(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        sensor = f"{self._regulator.id}.channel_{self._channel}"
        with self.aborting_on_error():
            heaters = [each.name for each in self.bridge.devices.values() if each.sensor == sensor]
        return self.async_show_menu(
            step_id="confirm_stopping" if heaters else "confirm_scaling",
            menu_options=["write_scaling", "scale"],
            description_placeholders={"loads": as_list(heaters)},
        )

    async_step_confirm_stopping = async_step_confirm_scaling

    async def async_step_write_scaling(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        return await self._async_write(confirm=True)

    async def _async_write(self, *, confirm: bool) -> ConfigFlowResult:
        keys = _setting_keys(self._channel)
        edited = {name for name in keys if self._values[name] != self._shown[name]}
        if "input" in edited:  # the same numbers would now stand for volts, or for milliamperes
            edited |= {"signal_start", "signal_end"}
        settings = {key: self._values[name] for name, key in keys.items() if name in edited}
        try:
            if reversal := await self._async_find_reversal(settings):
                self._reversal = reversal
                return await self.async_step_confirm_reversing()
            if settings:
                await self.bridge.async_run_device_action(
                    self._regulator.id, "set_settings", {"settings": settings, "confirm": confirm}
                )
                self._shown |= {name: self._values[name] for name in edited}
            # Last, since it restarts the device's driver.
            await self._async_name_relays()
        except BridgeError as error:
            if error.translation_key == "confirmation_required":
                return await self.async_step_confirm_scaling()
            in_scale = error.field in {keys[name] for name in _SCALING}
            return self._show_page("scale" if in_scale else "points", error)
        placeholders = {"name": as_name(self._regulator.name), "channel": self._channel}
        return self.async_abort(reason="channel_written", description_placeholders=placeholders)

    async def _async_read(self) -> dict[str, Any]:
        backup = await self.bridge.async_run_device_action(self._regulator.id, "get_settings", {})
        return dict(backup["settings"])

    async def _async_find_reversal(self, edits: dict[str, Any]) -> Reversal | None:
        """The next one to ask about. The relay's other point may have been moved elsewhere."""
        if not any(key.startswith("relay_") for key in edits):
            return None
        found = reversals(RELAYS[self._channel], await self._async_read(), edits)
        return next((each for each in found if each not in self._agreed), None)

    def _relay_name(self, relay: str) -> str:
        names = self._shown.get(relay_form.SECTION, {})
        return str(names.get(f"relay_{relay}_name", relay))

    def _named_relays(self) -> tuple[str, ...]:
        """Names belong to the device's keys, which for a device of the file change only there."""
        return (*RELAYS[self._channel], ALARM_RELAY) if self._regulator.editable else ()

    async def _async_name_relays(self) -> None:
        config, relays = self.present(self._regulator).config, self._named_relays()
        shown, submitted, present = (
            each.get(relay_form.SECTION, {})
            for each in (self._shown, self._values, relay_form.to_values(config))
        )
        before = config.get("relays", {})
        if (
            after := before | relay_form.to_key(relays, rebased(shown, submitted, present))
        ) != before:
            await self.bridge.async_run_bridge_action(
                "update_device", device=self._regulator.id, relays=after
            )

    def _show_page(self, page: str, error: BridgeError | None = None) -> ConfigFlowResult:
        keys = _setting_keys(self._channel)
        inputs = dict.fromkeys(keys, number(_options(self._regulator, self._channel).get("unit")))
        special = {
            "input": translated("input", ["current", "voltage"]),
            "decimals": number(),
            "signal_start": number("mA / V"),
            "signal_end": number("mA / V"),
        }
        fields: dict[Any, Any] = {
            probatio.Required(name): selector
            for name, selector in (inputs | special).items()
            if (name in _SCALING) == (page == "scale")
        }
        if page == "points" and (relays := self._named_relays()):
            fields |= relay_form.fields(relays, error)
        names = {key: name for name, key in keys.items()}
        first, second = RELAYS[self._channel]
        return self.show_form(
            page,
            probatio.Schema(fields),
            self._values,
            error,
            lambda key: names.get(key) or device_form.field_of(key),
            name=self._regulator.name,
            channel=self._channel,
            first=self._relay_name(first),
            second=self._relay_name(second),
        )
