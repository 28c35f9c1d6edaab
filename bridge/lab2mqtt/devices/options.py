"""One device as the user configured it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class DeviceOptions:
    id: str
    type: str
    port: str
    address: int | None
    """None for a type that has its port to itself."""
    name: str
    area: str | None
    poll_interval: float
    report_interval: float
    extra: Mapping[str, Any]
    """The keys of this type alone, with defaults filled in. Plain JSON values."""
    repeat_interval: float = 0

    def as_keys(self) -> dict[str, object]:
        """The device as it could stand in the file."""
        keys = {name: value for name, value in vars(self).items() if name not in ("id", "extra")}
        keys.update(self.extra)
        return {name: value for name, value in keys.items() if value is not None}
