"""Errors in the user's language."""

from collections.abc import Mapping

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError

from .api import FAILURE_CODES, USER_ERROR_CODES
from .const import DOMAIN
from .labels import text_of


class BridgeError(HomeAssistantError):
    """A request to a bridge failed. `field` names the argument or setting at fault."""

    def __init__(self, key: str, *, field: str | None = None, **placeholders: str) -> None:
        super().__init__(
            translation_domain=DOMAIN, translation_key=key, translation_placeholders=placeholders
        )
        self.field = field

    @property
    def bridge_message(self) -> str | None:
        """The bridge's own words, which are in English. None if the integration raised this."""
        return (self.translation_placeholders or {}).get("message")

    def translated(self, hass: HomeAssistant) -> str:
        """The message for a dialog, which cannot translate an exception by itself."""
        text = text_of(hass, "exceptions", f"{self.translation_key}.message")
        return text.format_map(self.translation_placeholders or {}) if text else str(self)


class UserError(BridgeError, ServiceValidationError):
    """An error that the caller can correct, so Home Assistant logs no traceback for it."""


def from_response(error: Mapping[str, str]) -> BridgeError:
    code = error["code"] if error["code"] in USER_ERROR_CODES | FAILURE_CODES else "failed"
    kind = UserError if code in USER_ERROR_CODES else BridgeError
    return kind(code, field=error.get("field"), message=error["message"])
