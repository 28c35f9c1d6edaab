"""Makes ids for new devices."""

import re
import unicodedata
from collections.abc import Container
from itertools import count

from lab2mqtt.mqtt.topics import BRIDGE

_LONGEST = 60
"""Leaves room for a number."""


def id_from(name: str) -> str:
    """Empty for a name with no Latin letter or digit."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"[^a-z0-9]+", "_", bare)[:_LONGEST].strip("_")


def unused_id(wanted: str, taken: Container[str]) -> str:
    candidates = (wanted if number == 1 else f"{wanted}_{number}" for number in count(1))
    return next(each for each in candidates if each not in taken and each != BRIDGE)
