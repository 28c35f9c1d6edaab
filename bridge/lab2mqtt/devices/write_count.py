"""The count of writes to an instrument's EEPROM, which wears out."""

import math
import time
from collections.abc import Callable
from functools import partial

import voluptuous as vol

from lab2mqtt.entities import Entity
from lab2mqtt.state_sink import RetainedStates, StateSink

EEPROM_WRITES = Entity(
    "eeprom_writes",
    "sensor",
    "Memory writes (EEPROM)",
    state_class="total_increasing",
    category="diagnostic",
    icon="mdi:memory",
)
TIMES = [vol.Any(int, float)]
"""The schema of the stored times of writes."""
_DAY = 24 * 3600


class WriteCount:
    """Publishes the total of a device's writes. `remember` is called to store a new total.

    If the broker has kept a newer total than the store, the count goes on from that one.
    """

    def __init__(self, sink: StateSink, total: int, remember: Callable[[], None]) -> None:
        self.total = total
        self._sink, self._remember = sink, remember

    def start(self) -> None:
        self._sink.state(EEPROM_WRITES.key, self.total)
        self._sink.look_up(partial(self._catch_up_with_broker, self.total))

    def add(self, writes: int) -> None:
        self.total += writes
        self._remember()
        self._sink.state(EEPROM_WRITES.key, self.total)

    def _catch_up_with_broker(self, stored_total: int, retained: RetainedStates) -> None:
        if lead := int(retained.lead(EEPROM_WRITES.key, stored_total)):
            self.add(lead)


def of_the_last_day(times: list[float]) -> list[float]:
    now = time.time()
    # A clock that was set back must not keep writes on the account for more than a day.
    return [min(when, now + 1) for when in times if when > now - _DAY]


def times_now(writes: int) -> list[int]:
    return [math.ceil(time.time())] * writes
