"""Tells whether the regulator on the port is the one that the device was set up with."""

from lab2mqtt.errors import ConflictError
from lab2mqtt.store import StoreSection

_KEY = "serial_number"


class Identity:
    """A serial number of None is one that cannot be read."""

    def __init__(self, storage: StoreSection) -> None:
        self.accepted: str | None = storage.get(_KEY, str)
        self.present = self.accepted
        self._storage = storage
        self._ordered: str | None = None

    @property
    def complaint(self) -> str | None:
        if self.present == self.accepted:
            return None
        told = f"the serial number {self.present}" if self.present else "no readable serial number"
        return (
            f"another unit is on the port: it has {told}, not {self.accepted}; "
            "check the cables, or use accept_unit"
        )

    def require_accepted(self) -> None:
        if complaint := self.complaint:
            raise ConflictError(f"nothing is written, since {complaint}")

    def see(self, serial_number: str | None) -> None:
        self.present = serial_number
        if serial_number and (self.accepted is None or serial_number == self._ordered):
            self.accept()

    def expect(self, serial_number: str) -> None:
        """This number is about to be written, perhaps without a confirmation."""
        self._ordered = serial_number

    def accept(self) -> None:
        self.accepted, self._ordered = self.present, None
        self._storage.set(_KEY, self.accepted, within=0)
