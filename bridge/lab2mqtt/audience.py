"""Who can hear the bridge: the broker, and Home Assistant behind it."""

import asyncio
import logging
from collections.abc import Callable

SETTLING_TIME = 2.0
"""How long Home Assistant may take to see that a device is online."""
BIRTH_WAIT = 15.0
"""How long after connecting the bridge stops waiting for a birth message."""
BIRTH_LAG = 5.0
"""Home Assistant listens for at least this long before it announces itself."""
RETURN_WAIT = 300.0
"""How long after a shared outage Home Assistant may still be on its way back."""
ABSENCE_WAIT = 3600.0
"""The same, if it was heard to leave. It may have returned while the bridge could not hear."""
_LOG = logging.getLogger(__name__)


class Audience:
    def __init__(self, *, after_outage: bool = False, departed: bool = False) -> None:
        self._loop = asyncio.get_running_loop()
        self._watchers: list[Callable[[], None]] = []
        self._after_outage = after_outage
        self._settling: asyncio.TimerHandle | None = None
        self._doubting: asyncio.TimerHandle | None = None
        self.connected = False
        self.lost_at = self._loop.time()
        self.departed = departed
        """The last word from Home Assistant was its will."""
        self.present = False
        """Connected, and Home Assistant has not said since that it is away."""
        self.settled = False
        """Present for long enough that Home Assistant knows the devices."""
        self.unsure = False
        """Home Assistant may be away all the same: after an outage, no will says so."""
        self.absent_until = 0.0
        """What was sent before this time, while `unsure`, turned out to reach nobody."""

    def watch(self, watcher: Callable[[], None]) -> None:
        self._watchers.append(watcher)

    def unwatch(self, watcher: Callable[[], None]) -> None:
        self._watchers.remove(watcher)

    def broker_found(self) -> None:
        self.connected = True
        if self.departed or self._after_outage:
            self._doubt_for(ABSENCE_WAIT if self.departed else RETURN_WAIT)
        self._change(present=True, settle_in=BIRTH_WAIT)

    def broker_lost(self) -> None:
        """Also for an attempt to connect that failed."""
        if self.connected:
            self.connected, self.lost_at = False, self._loop.time()
        self._after_outage = True
        self._doubt_for(None)  # the next birth message may follow from this outage alone
        self._change(present=False)

    def home_assistant_came(self) -> None:
        if self.unsure:
            self.absent_until = self._loop.time() - BIRTH_LAG
        self.departed = False
        self._doubt_for(None)
        self._change(present=True, settle_in=SETTLING_TIME)

    def home_assistant_left(self) -> None:
        self.departed = True
        self._doubt_for(None)
        self._change(present=False)

    def _doubt_for(self, seconds: float | None) -> None:
        if self._doubting:
            self._doubting.cancel()
        self._doubting = self._loop.call_later(seconds, self._stop_doubting) if seconds else None
        self.unsure = bool(seconds)

    def _stop_doubting(self) -> None:
        self.unsure = self.departed = False
        self._tell()

    def _change(self, *, present: bool, settle_in: float | None = None) -> None:
        if self._settling:
            self._settling.cancel()
        self._settling = self._loop.call_later(settle_in, self._settle) if settle_in else None
        self.present, self.settled = present, False
        self._tell()

    def _settle(self) -> None:
        self.settled = True
        self._tell()

    def _tell(self) -> None:
        for watcher in tuple(self._watchers):
            try:
                watcher()
            except Exception:  # another device's failsafe may be next in line
                _LOG.exception("Bug in a watcher of the broker")
