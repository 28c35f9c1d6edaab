"""What the file says that each channel and its relays are used for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .relays import Pair
from .setup import CHANNELS, PAIRS, RELAYS


@dataclass(frozen=True)
class Relay:
    number: int
    name: str
    pair: Pair

    @property
    def key(self) -> str:
        return f"relay_{self.number}"


@dataclass(frozen=True)
class ChannelLayout:
    number: int
    name: str
    unit: str | None
    device_class: str | None
    relays: tuple[Relay, ...]
    """Those that are enabled."""

    def key(self, stem: str = "channel") -> str:
        return f"{stem}_{self.number}"

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return tuple(each.pair for each in self.relays)

    @property
    def is_thermostat(self) -> bool:
        fits = self.device_class == "temperature" and self.unit in ("°C", "°F")
        return fits and bool(self.relays)


@dataclass(frozen=True)
class Layout:
    channels: tuple[ChannelLayout, ...]
    """Those that are enabled."""
    alarm_relay: str | None
    """Its name, if it is enabled."""


def layout_of(keys: Mapping[str, Any]) -> Layout:
    """From a device's own keys, with their defaults filled in."""
    names = {
        int(number): each["name"] for number, each in keys["relays"].items() if each["enabled"]
    }
    channels = []
    for number in CHANNELS:
        own = keys["channels"][str(number)]
        relays = tuple(
            Relay(relay, names[relay], pair)
            for relay, pair in zip(RELAYS[number], PAIRS, strict=True)
            if relay in names
        )
        if own["enabled"]:
            kind = own.get("unit"), own.get("device_class")
            channels.append(ChannelLayout(number, own["name"], *kind, relays))
    return Layout(tuple(channels), names.get(3))
