"""Names used all over the component."""

from typing import Final

DOMAIN: Final = "lab2mqtt"
CONF_BRIDGE: Final = "bridge"
