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
"""How long a Home Assistant that was heard to leave is doubted; it may have returned unheard."""
STEADY = 10.0
"""A connection that ends sooner than this has collapsed."""
_LOG = logging.getLogger(__name__)


class Presence:
    def __init__(self, *, after_outage: bool = False, departed: bool = False) -> None:
        self._loop = asyncio.get_running_loop()
        self._watchers: list[Callable[[], None]] = []
        self._after_outage = after_outage
        self._settling: asyncio.TimerHandle | None = None
        self._doubting: asyncio.TimerHandle | None = None
        self.connected = False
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
        self.unreachable_since: float | None = self._loop.time()
        """Since when no command could come. A connection that collapses puts the old time back."""
        self.home_assistant_gone_since = self._loop.time() if departed else None
        """When its will came. A command that comes later shows that something is in control."""
        self._on_trial: tuple[float, float] | None = None
        """When the outage began, and when commands could come again."""
        self._was_reachable = False
        self._commanded_since_will = False

    def watch(self, watcher: Callable[[], None]) -> None:
        self._watchers.append(watcher)

    def unwatch(self, watcher: Callable[[], None]) -> None:
        self._watchers.remove(watcher)

    def broker_connected(self) -> None:
        self.connected = True
        if self.departed or self._after_outage:
            self._doubt_for(ABSENCE_WAIT if self.departed else RETURN_WAIT)
        self._change(present=True, settle_in=BIRTH_WAIT)

    def broker_disconnected(self) -> None:
        """The connection has ended, or an attempt to connect has failed."""
        self.connected, self._after_outage = False, True
        self._doubt_for(None)  # the next birth message may follow from this outage alone
        self._note_unreachable(self._loop.time())
        self._change(present=False)

    def command_path_works(self) -> None:
        """The broker has passed a probe on, the way that commands take."""
        if self.unreachable_since is not None:
            if self._was_reachable:
                self._on_trial = (self.unreachable_since, self._loop.time())
            self.unreachable_since, self._was_reachable = None, True
            self._tell()

    def command_path_failed(self, since: float) -> None:
        if self.unreachable_since is None:
            self._note_unreachable(since)
            self._tell()

    def command_received(self) -> None:
        """A live command is about to be obeyed, which proves the connection at once."""
        self.command_path_works()
        self._on_trial, self._commanded_since_will = None, True

    def home_assistant_online(self) -> None:
        self.home_assistant_gone_since = None
        if self.unsure:
            self.absent_until = self._loop.time() - BIRTH_LAG
        self.departed = False
        self._doubt_for(None)
        self._change(present=True, settle_in=SETTLING_TIME)

    def home_assistant_offline(self) -> None:
        # A repeated will does not put the count off, unless a command has stopped it meanwhile.
        if self.home_assistant_gone_since is None or self._commanded_since_will:
            self.home_assistant_gone_since = self._loop.time()
        self.departed, self._commanded_since_will = True, False
        self._doubt_for(None)
        self._change(present=False)

    def retained_will_seen(self) -> None:
        """The broker retains its will. That may be old, but a heater must not rely on it."""
        if self.home_assistant_gone_since is None:
            self.home_assistant_gone_since, self._commanded_since_will = self._loop.time(), False
            self._tell()

    def _note_unreachable(self, since: float) -> None:
        if self.unreachable_since is None:
            trial, self._on_trial = self._on_trial, None
            self.unreachable_since = trial[0] if trial and since - trial[1] < STEADY else since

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
