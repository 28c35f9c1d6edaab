"""Puts the bridge's errors in a form's terms."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import probatio
from homeassistant.core import HomeAssistant
from homeassistant.data_entry_flow import section
from homeassistant.helpers.translation import async_get_cached_translations

from ..const import DOMAIN

# Such as min_level or channels.1.unit. Keys of one word read well as they are.
_KEY = re.compile(r"\b[a-z]+(?:[_.][a-z0-9]+)+\b")
_COLON_BEFORE_VERB = re.compile(r"(?<=”):(?= (?:is|must|needs) )")


@dataclass(frozen=True)
class FormErrors:
    """Places an error of the bridge at a form's field, and words it with the form's labels."""

    hass: HomeAssistant
    step_id: str
    schema: probatio.Schema
    field_of: Callable[[str], str]
    placeholders: Mapping[str, str]

    def errors(self, key: str | None) -> dict[str, str]:
        """At the key's field or its section, if the form has it, and else above the form."""
        if key and (place := self._place(self.field_of(key))):
            # The page does not scroll to the field, which may be out of sight.
            return {place: "failed", "base": "see_field"}
        return {"base": "failed"}

    def with_labels(self, message: str) -> str:
        """Name fields as the form does."""
        named = _KEY.sub(lambda key: self._label(self.field_of(key[0])) or key[0], message)
        return _COLON_BEFORE_VERB.sub("", named)

    def _place(self, field: str) -> str | None:
        for name, selector in self.schema.schema.items():
            if name == field or (isinstance(selector, section) and field in selector.schema.schema):
                return str(name)
        return None

    def _label(self, field: str) -> str | None:
        place = self._place(field)
        path = f"data.{field}" if place == field else f"sections.{place}.data.{field}"
        language = self.hass.config.language
        texts = async_get_cached_translations(self.hass, language, "options", DOMAIN)
        label = texts.get(f"component.{DOMAIN}.options.step.{self.step_id}.{path}")
        return f"“{label.format_map(self.placeholders)}”" if label else None
