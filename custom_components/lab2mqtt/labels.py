"""Looks up the integration's texts, and puts the user's labels in place of the bridge's keys."""

import re
from collections.abc import Callable

from homeassistant.core import HomeAssistant
from homeassistant.helpers.translation import async_get_cached_translations

from .api import MODELS
from .const import DOMAIN

# A key of one word, such as `port`, is an ordinary word too. It counts only as a line's subject.
_KEY = re.compile(
    r"""
    (?P<quoted>(?<!\w)'[^'\n]*'|“[^”\n]*”|`[^`\n]*`)
    | (?<![\w/.:-])(?:[a-z]+(?:[_.][a-z0-9]+)+|do9404)(?![\w/-])
    | ^[a-z]+(?=:\ |\ (?:is|must|needs|cannot)\ )
    """,
    re.MULTILINE | re.VERBOSE,
)
_COLON_BEFORE_VERB = re.compile(r"(?<=”):(?= (?:is|must|needs|has|cannot) )")
_ARTICLE = re.compile(r"\ba(?= (?:MD|IDP))")


def text_of(hass: HomeAssistant, category: str, path: str) -> str | None:
    """One of the integration's texts, in the language that Home Assistant is set to."""
    texts = async_get_cached_translations(hass, hass.config.language, category, DOMAIN)
    return texts.get(f"component.{DOMAIN}.{category}.{path}")


def action_label(hass: HomeAssistant, action: str) -> str | None:
    return text_of(hass, "services", f"{action}.name")


def field_label(hass: HomeAssistant, action: str, field: str) -> str | None:
    return text_of(hass, "services", f"{action}.fields.{field}.name")


def with_labels(hass: HomeAssistant, message: str, label_of: Callable[[str], str | None]) -> str:
    """Name the fields, actions and types in a message of the bridge as the user sees them."""

    def replace(match: re.Match[str]) -> str:
        if match["quoted"]:  # a user's value, or a label already
            return match[0]
        label = label_of(match[0]) or action_label(hass, match[0])
        return f"“{label}”" if label else MODELS.get(match[0], match[0])

    return _ARTICLE.sub("an", _COLON_BEFORE_VERB.sub("", _KEY.sub(replace, message)))
