"""Tracks which ports and addresses are taken, by a device or for one that is about to use them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.devices.profile import DeviceOptions


class AddressClaims:
    """The ports and addresses of the running devices, and those claimed by changes under way.

    A change claims its address before it writes anything, so that two changes cannot pick the same.
    """

    def __init__(self, running: Callable[[], Iterable[DeviceOptions]]) -> None:
        self._running = running
        self.pending: list[DeviceOptions] = []

    def on_port(self, port: str) -> list[DeviceOptions]:
        """Return the devices and claims on this port. A moving device is in both its places."""
        everywhere = [*self._running(), *self.pending]
        same = {name for name in {each.port for each in everywhere} if is_same_port(name, port)}
        return [each for each in everywhere if each.port in same]

    def neighbours(self, device: DeviceOptions) -> list[DeviceOptions]:
        return [each for each in self.on_port(device.port) if each.id != device.id]

    def taken_addresses(self, device: DeviceOptions) -> set[int]:
        return {each.address or 0 for each in self.neighbours(device) if each.type == device.type}

    @contextmanager
    def claim(self, *devices: DeviceOptions) -> Iterator[None]:
        """Claim these addresses for a block. Check them just before, with no await in between."""
        self.pending.extend(devices)
        try:
            yield
        finally:
            for device in devices:
                self.pending.remove(device)


def is_same_place(device: DeviceOptions, other: DeviceOptions) -> bool:
    """Whether both have the same type, address and port, and so mean the same unit."""
    alike = (device.type, device.address) == (other.type, other.address)
    return alike and is_same_port(device.port, other.port)


def is_same_port(port: str, other: str) -> bool:
    return port == other or identity(port) == identity(other)
