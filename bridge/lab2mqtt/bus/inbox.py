"""The bytes that have come and are not yet understood, and the pauses between them."""

import math

from .costs import SEAM


class Inbox:
    def __init__(self) -> None:
        self.data = b""
        self.seams: dict[int, float] = {}
        """The seconds of each pause, by the offset of the byte behind it."""
        self.quiet_at: list[int] = []
        self.began = self.last_byte = -math.inf

    def add(self, data: bytes, on_the_wire: float, now: float) -> None:
        if not self.data:
            self.began = now - on_the_wire
        elif (pause := now - self.last_byte - on_the_wire) > SEAM:
            self.seams[len(self.data)] = pause
        self.data += data
        self.last_byte = now

    def mark_quiet(self) -> None:
        self.quiet_at.append(len(self.data))

    def take(self, count: int) -> bytes:
        taken, self.data = self.data[:count], self.data[count:]
        if self.seams or self.quiet_at:
            self.seams = {at - count: pause for at, pause in self.seams.items() if at > count}
            self.quiet_at = [at - count for at in self.quiet_at if at > count]
        return taken
