"""The errors a user can meet. Each code is part of the MQTT API."""

from typing import ClassVar

_LONGEST_QUOTE = 60


def quoted(value: object) -> str:
    """Show a user's value in a message: short, on one line, with control characters escaped."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…"


class BridgeError(Exception):
    """The base of all errors whose message is for the user. `field` names the faulty argument."""

    code: ClassVar[str] = "failed"

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field

    def as_json(self) -> dict[str, str]:
        described = {"code": self.code, "message": str(self)}
        return described | {"field": self.field} if self.field else described


class InvalidRequestError(BridgeError):
    """A message's payload is malformed, too large or too deeply nested."""

    code = "invalid_request"


class InvalidValueError(BridgeError):
    """An argument is missing, unknown or out of range."""

    code = "invalid_value"


class UnknownDeviceError(BridgeError):
    """The bridge has no device of that id."""

    code = "unknown_device"


class UnknownActionError(BridgeError):
    """The device has no such action, or no such entity to set."""

    code = "unknown_action"


class ConfirmationRequiredError(BridgeError):
    """The action needs `"confirm": true`."""

    code = "confirmation_required"


class ConflictError(BridgeError):
    """The request is valid, but the current state of the bridge or device does not allow it."""

    code = "conflict"


class BusyError(BridgeError):
    """Too many requests are waiting."""

    code = "busy"


class OfflineError(BridgeError):
    """The device is offline or winding down, or the bridge is stopping."""

    code = "offline"


class PortError(BridgeError):
    """The port cannot be opened, or was lost."""

    code = "port_error"


class NoReplyError(BridgeError):
    """The device gave no usable answer."""

    code = "no_reply"


class GarbledReplyError(NoReplyError):
    """Something arrived from the device, but it is damaged or ambiguous."""


class RefusedError(BridgeError):
    """The device refused a command or did not take a value."""

    code = "refused"


class StorageError(BridgeError):
    """The data folder cannot be used."""

    code = "storage"


class InternalError(BridgeError):
    """A bug in the bridge; the log has the details."""

    code = "internal"

    def __init__(self, message: str = "a bug in lab2mqtt", *, field: str | None = None) -> None:
        super().__init__(f"{message}; the log has the details", field=field)
