"""What all steps share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import probatio
from homeassistant.config_entries import ConfigFlowResult, OptionsFlow
from homeassistant.data_entry_flow import AbortFlow

from ..bridge import Bridge, loaded_bridge
from ..const import CONF_BRIDGE
from ..errors import BridgeError, UserError
from ..markdown import as_text
from ..messages import Device
from .form_errors import FormErrors


class Port(NamedTuple):
    """A port's label, and the device that needs the port to itself, if it has one."""

    label: str
    owner: Device | None


def port_labels(ports: Mapping[str, Port]) -> dict[str, str]:
    return {name: port.label for name, port in ports.items()}


class BaseSteps(OptionsFlow):
    """The base of the dialog's steps. It finds the entry's bridge, and shows forms and errors."""

    @property
    def bridge_id(self) -> str:
        return str(self.config_entry.data[CONF_BRIDGE])

    @property
    def bridge(self) -> Bridge:
        """Looked up each time, since the entry may be reloaded while a dialog is open."""
        return loaded_bridge(self.hass, self.bridge_id)

    @contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        """For failures that leave nothing to show."""
        try:
            yield
        except BridgeError as error:
            if error.bridge_message is None:
                raise AbortFlow(
                    str(error.translation_key), error.translation_placeholders
                ) from error
            raise AbortFlow("failed", {"error": as_text(error.translated(self.hass))}) from error

    def present(self, device: Device) -> Device:
        """The device as it is now. It may have been changed elsewhere while a form was open."""
        with self.aborting_on_error():
            if not (present := self.bridge.devices.get(device.id)):
                raise UserError("device_gone", bridge=self.bridge.id, device=as_text(device.name))
        return present

    def editable_devices(self) -> dict[str, Device]:
        with self.aborting_on_error():
            return {key: device for key, device in self.bridge.devices.items() if device.editable}

    async def async_ports(self) -> dict[str, Port]:
        """The ports that the bridge may open."""
        with self.aborting_on_error():
            listing = await self.bridge.async_run_bridge_action("list_ports")
            devices = self.bridge.devices
        ports = {}
        for port in listing["ports"]:
            wired = [devices[key] for key in port["devices"] if key in devices]
            # What is wired to a port tells it apart better than its adapter's make.
            details = ", ".join(each.name for each in wired) or port["description"]
            label = f"{port['port']} ({details})" if details else port["port"]
            ports[port["port"]] = Port(label, next((e for e in wired if e.address is None), None))
        return ports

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
            form = FormErrors(self.hass, self.bridge_id, step_id, schema, field_of, placeholders)
            errors = form.errors(error)
            placeholders |= {**(error.translation_placeholders or {}), "error": form.message(error)}
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(schema, values),
            errors=errors,
            description_placeholders=placeholders,
            last_step=last_step,
        )
