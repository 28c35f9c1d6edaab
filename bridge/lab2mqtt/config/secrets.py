"""What an error may repeat of the file. A slip of the finger can put a password anywhere."""

import re

Keys = tuple[str, ...]
"""The way to a value, from the top of the file or of a device."""

HIDDEN = "(not shown)"
PASSWORD = "password"
_BROKER = "mqtt"
_LONGEST_KEY = 120
# A login inside an address, or a password run together with its key.
_SUSPECT = re.compile(r"@|(pass(w\w{0,3})?|pwd?)\W", re.IGNORECASE)


def may_hold_secret(text: str) -> bool:
    return _SUSPECT.search(text) is not None


def is_near_password(keys: Keys) -> bool:
    return _BROKER in keys[:1]


def may_quote(keys: Keys, value: object) -> bool:
    if is_near_password(keys):
        return False
    return not may_hold_secret(value) if isinstance(value, str) else isinstance(value, int | float)


def dotted(keys: Keys) -> str:
    """The keys as one printable name, without any that may be part of a password."""
    shown = []
    for key in keys:
        odd = is_near_password(keys) and not re.fullmatch(r"[A-Za-z_-]{1,30}", key)
        if odd or may_hold_secret(key):
            shown.append(HIDDEN)
        else:
            short = key[:_LONGEST_KEY]
            shown.append(short if short.isprintable() and short.strip() else repr(short))
        if key == PASSWORD:
            break
    return ".".join(shown)
