"""Errors in the user's language."""

from collections.abc import Mapping

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers.translation import async_get_cached_translations

from .api import FAILURE_CODES, USER_ERROR_CODES
from .const import DOMAIN


class BridgeError(HomeAssistantError):
    """A request to a bridge failed. `field` names the argument or setting at fault."""

    def __init__(self, key: str, *, field: str | None = None, **placeholders: str) -> None:
        super().__init__(
            translation_domain=DOMAIN, translation_key=key, translation_placeholders=placeholders
        )
        self.field = field

    def translated(self, hass: HomeAssistant) -> str:
        """The message for a dialog, which cannot translate an exception by itself."""
        texts = async_get_cached_translations(hass, hass.config.language, "exceptions", DOMAIN)
        text = texts.get(f"component.{DOMAIN}.exceptions.{self.translation_key}.message")
        return text.format_map(self.translation_placeholders or {}) if text else str(self)


class UserError(BridgeError, ServiceValidationError):
    """An error that the caller can correct, so Home Assistant logs no traceback for it."""


def from_response(error: Mapping[str, str]) -> BridgeError:
    code = error["code"] if error["code"] in USER_ERROR_CODES | FAILURE_CODES else "failed"
    kind = UserError if code in USER_ERROR_CODES else BridgeError
    return kind(code, field=error.get("field"), message=error["message"])
