"""What all steps share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult, OptionsFlow
from homeassistant.data_entry_flow import AbortFlow

from ..bridge import Bridge, loaded_bridge
from ..const import CONF_BRIDGE
from ..errors import BridgeError
from ..markdown import as_code
from ..messages import Device
from .form_errors import FormErrors


class BaseSteps(OptionsFlow):
    """The base of the dialog's steps. It finds the entry's bridge, and shows forms and errors."""

    @property
    def bridge(self) -> Bridge:
        """Looked up each time, since the entry may be reloaded while a dialog is open."""
        return loaded_bridge(self.hass, self.config_entry.data[CONF_BRIDGE])

    @contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        """For failures that leave nothing to show."""
        try:
            yield
        except BridgeError as error:
            text = error.translated(self.hass)
            quotes_bridge = "message" in (error.translation_placeholders or {})
            raise AbortFlow(
                "failed", {"error": as_code(text) if quotes_bridge else text}
            ) from error

    def editable_devices(self) -> dict[str, Device]:
        with self.aborting_on_error():
            return {key: device for key, device in self.bridge.devices.items() if device.editable}

    async def async_ports(self) -> dict[str, str]:
        """The ports that the bridge may open, each with a label."""
        with self.aborting_on_error():
            listing = await self.bridge.async_run_bridge_action("list_ports")
            names = {key: device.name for key, device in self.bridge.devices.items()}
        labels = {}
        for port in listing["ports"]:
            # What is wired to a port tells it apart better than its adapter's make.
            details = ", ".join(names.get(key, key) for key in port["devices"])
            details = details or port["description"]
            labels[port["port"]] = f"{port['port']} ({details})" if details else port["port"]
        return labels

    def show_form(
        self,
        step_id: str,
        schema: probatio.Schema,
        values: Mapping[str, Any] | None = None,
        error: BridgeError | None = None,
        field_of: Callable[[str], str] = str,
        *,
        last_step: bool | None = None,
        **placeholders: str,
    ) -> ConfigFlowResult:
        """`field_of` gives the form's name for one of the bridge's keys."""
        errors = {}
        # For the titles of long forms: the page does not scroll to an error.
        placeholders["mark"] = "⚠ " if error else ""
        if error:
            form = FormErrors(self.hass, step_id, schema, field_of, placeholders)
            errors = form.errors(error.field)
            placeholders["error"] = form.with_labels(error.translated(self.hass))
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(schema, values),
            errors=errors,
            description_placeholders=placeholders,
            last_step=last_step,
        )
