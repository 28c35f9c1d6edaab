"""Puts the bridge's errors in a form's terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import probatio
from homeassistant.core import HomeAssistant
from homeassistant.data_entry_flow import section

from ..errors import BridgeError
from ..labels import text_of, with_labels


@dataclass(frozen=True)
class FormErrors:
    """Places an error of the bridge at a form's field, and words it with the form's labels."""

    hass: HomeAssistant
    bridge_id: str
    step_id: str
    schema: probatio.Schema
    field_of: Callable[[str], str]
    placeholders: Mapping[str, str]

    def errors(self, error: BridgeError) -> dict[str, str]:
        """At the error's field or its section, if the form has it, and else above the form."""
        # Only a text that the page looks up itself follows the language of the user's profile.
        is_own = text_of(self.hass, "options", f"error.{error.translation_key}")
        key = str(error.translation_key) if is_own else "failed"
        if error.field and (place := self._place(self.field_of(error.field))):
            # The page does not scroll to the field, which may be out of sight.
            return {place: key, "base": "see_field"}
        return {"base": key}

    def message(self, error: BridgeError) -> str:
        """The error's text, which names fields as the form does."""
        text = error.translated(self.hass)
        if not (message := error.bridge_message):
            return text
        return text.replace(message, with_labels(self.hass, self.bridge_id, message, self._label))

    def _place(self, field: str) -> str | None:
        for name, selector in self.schema.schema.items():
            if name == field or (isinstance(selector, section) and field in selector.schema.schema):
                return str(name)
        return None

    def _label(self, key: str) -> str | None:
        field = self.field_of(key)
        place = self._place(field)
        path = f"data.{field}" if place == field else f"sections.{place}.data.{field}"
        label = text_of(self.hass, "options", f"step.{self.step_id}.{path}")
        return label and label.format_map(self.placeholders)
