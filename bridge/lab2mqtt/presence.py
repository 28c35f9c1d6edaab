"""Tracks who can hear the bridge: the broker, and Home Assistant behind it."""

import asyncio
import logging
from collections.abc import Callable

from .tasks import Timer

SETTLING_TIME = 2.0
"""Home Assistant may take this long to see that a device is online."""
BIRTH_WAIT = 15.0
"""This long after connecting, the bridge stops waiting for a birth message."""
BIRTH_LAG = 5.0
"""Home Assistant listens for at least this long before it announces itself."""
RETURN_WAIT = 300.0
"""After an outage that it shared, Home Assistant may take this long to return."""
ABSENCE_WAIT = 3600.0
"""This long after its will, Home Assistant is assumed to have returned unnoticed."""
STEADY = 10.0
"""A connection that ends sooner than this does not count as the end of an outage."""

_LOG = logging.getLogger(__name__)


class Presence:
    """Knows whether the broker and Home Assistant are there, and since when they are not.

    The MQTT session reports what it sees. The outboxes use it to decide when to send an event, and
    the failsafes to decide when to switch off. Its watchers are called on each change.
    """

    def __init__(self, *, after_outage: bool = False, departed: bool = False) -> None:
        self._clock = asyncio.get_running_loop().time
        self.connected = False
        self.departed = departed
        """Home Assistant's last message was its will."""
        self.present = False
        """The broker is connected, and Home Assistant has not said since that it is away."""
        self.settled = False
        """It has been present for long enough that Home Assistant knows the devices."""
        self.absent_until = 0.0
        """What was sent before this time, while `unsure`, turned out to reach nobody."""
        self.unreachable_since: float | None = self._clock()
        """No command could arrive since this time."""
        self.home_assistant_gone_since = self._clock() if departed else None
        """The time of its will. A later command shows that something else is in control."""
        self._watchers: list[Callable[[], None]] = []
        self._after_outage = after_outage
        self._settling, self._doubt = Timer(self._settle), Timer(self._end_doubt)
        self._last_outage: tuple[float, float] | None = None
        """When it began and ended. It goes on if the new connection ends within `STEADY`."""
        self._was_reachable = self._commanded_since_will = False

    @property
    def unsure(self) -> bool:
        """Whether Home Assistant may be away all the same. After an outage, no will says so."""
        return self._doubt.is_running

    def watch(self, watcher: Callable[[], None]) -> None:
        self._watchers.append(watcher)

    def unwatch(self, watcher: Callable[[], None]) -> None:
        self._watchers.remove(watcher)

    def broker_connected(self) -> None:
        self.connected = True
        if self.departed or self._after_outage:
            self._doubt.start(ABSENCE_WAIT if self.departed else RETURN_WAIT)
        self._become_present(BIRTH_WAIT)

    def broker_disconnected(self) -> None:
        """The connection has ended, or an attempt to connect has failed."""
        self.connected, self._after_outage = False, True
        self._note_unreachable(self._clock())
        self._become_absent()

    def command_path_works(self) -> None:
        """The broker has passed on a probe, which takes the same way as a command."""
        if self.unreachable_since is not None:
            if self._was_reachable:
                self._last_outage = (self.unreachable_since, self._clock())
            self.unreachable_since, self._was_reachable = None, True
            self._notify()

    def command_path_failed(self, since: float) -> None:
        if self.unreachable_since is None:
            self._note_unreachable(since)
            self._notify()

    def command_received(self) -> None:
        """A live command ends an outage at once."""
        self.command_path_works()
        self._last_outage, self._commanded_since_will = None, True

    def home_assistant_online(self) -> None:
        if self.unsure:
            self.absent_until = self._clock() - BIRTH_LAG
        self.home_assistant_gone_since, self.departed = None, False
        self._doubt.cancel()
        self._become_present(SETTLING_TIME)

    def home_assistant_offline(self) -> None:
        # A repeated will does not restart a failsafe's count, unless a command had stopped it.
        if self.home_assistant_gone_since is None or self._commanded_since_will:
            self.home_assistant_gone_since = self._clock()
        self.departed, self._commanded_since_will = True, False
        self._become_absent()

    def retained_will_seen(self) -> None:
        """The broker retains Home Assistant's will. It may be old, but a heater must assume not."""
        if self.home_assistant_gone_since is None:
            self.home_assistant_gone_since, self._commanded_since_will = self._clock(), False
            self._notify()

    def _note_unreachable(self, since: float) -> None:
        if self.unreachable_since is None:
            last, self._last_outage = self._last_outage, None
            self.unreachable_since = last[0] if last and since - last[1] < STEADY else since

    def _become_present(self, settles_in: float) -> None:
        self.present, self.settled = True, False
        self._settling.start(settles_in)
        self._notify()

    def _become_absent(self) -> None:
        self.present = self.settled = False
        self._settling.cancel()
        self._doubt.cancel()  # the next birth message may follow from this absence alone
        self._notify()

    def _settle(self) -> None:
        self.settled = True
        self._notify()

    def _end_doubt(self) -> None:
        self.departed = False
        self._notify()

    def _notify(self) -> None:
        for watcher in tuple(self._watchers):
            try:
                watcher()
            except Exception:  # another device's failsafe may be next in line
                _LOG.exception("Bug in a watcher of the broker")
