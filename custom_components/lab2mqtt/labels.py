"""Looks up the integration's texts, and puts the user's labels in place of the bridge's keys."""

import re
from collections.abc import Callable

from homeassistant.core import HomeAssistant
from homeassistant.helpers.translation import async_get_cached_translations

from .api import MODELS
from .const import DOMAIN
from .registry import shown_name

# A key of one word, such as `port`, is an ordinary word too. It counts only in place of a name.
_KEY = re.compile(
    r"""
    (?P<quoted>(?<!\w)'[^'\n]*'|“[^”\n]*”|`[^`\n]*`)
    | (?<![\w/.:-])(?:[a-z]+(?:[_.][a-z0-9]+)+|do9404)(?![\w/-])
    | ^[a-z]+(?=:\ |\ (?:is|must|needs|cannot|has|did|does|went|watches)\ )
    | (?:(?<=used\ by\ )|(?<=address\ of\ ))\w+
    """,
    re.MULTILINE | re.VERBOSE,
)
_COLON_BEFORE_VERB = re.compile(r"(?<=”):(?= (?:is|must|needs|has|cannot) )")
# The parts of the dialogs whose fields are named as a device's keys.
_KEY_FORMS = ("heater.sections.thermostat", "describe.sections.advanced", "fan")
_ARTICLE = re.compile(r"\ba(?= (?:MD|IDP))")


def text_of(hass: HomeAssistant, category: str, path: str) -> str | None:
    """One of the integration's texts, in the language that Home Assistant is set to."""
    texts = async_get_cached_translations(hass, hass.config.language, category, DOMAIN)
    return texts.get(f"component.{DOMAIN}.{category}.{path}")


def action_label(hass: HomeAssistant, action: str) -> str | None:
    return text_of(hass, "services", f"{action}.name")


def field_label(hass: HomeAssistant, action: str, field: str) -> str | None:
    return text_of(hass, "services", f"{action}.fields.{field}.name")


def _key_label(hass: HomeAssistant, key: str) -> str | None:
    labels = (text_of(hass, "options", f"step.{form}.data.{key}") for form in _KEY_FORMS)
    return next(filter(None, labels), None)


def with_labels(
    hass: HomeAssistant, bridge_id: str, message: str, label_of: Callable[[str], str | None]
) -> str:
    """Name the fields, actions, devices and types in the bridge's message as the user sees them."""

    def replace(match: re.Match[str]) -> str:
        key = match[0]
        if match["quoted"]:  # a user's value, or a label already
            return MODELS.get(key[1:-1], key)
        label = label_of(key) or shown_name(hass, bridge_id, key)
        label = label or action_label(hass, key) or _key_label(hass, key)
        return f"“{label}”" if label else MODELS.get(key, key)

    return _ARTICLE.sub("an", _COLON_BEFORE_VERB.sub("", _KEY.sub(replace, message)))
