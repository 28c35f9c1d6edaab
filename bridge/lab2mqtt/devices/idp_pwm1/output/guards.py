"""When an output must go off though no command says so, and how that off is repeated."""

import math
from typing import NamedTuple

from .states import Mode, OutputState

_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 4.0


class Failsafe(NamedTuple):
    """How many seconds an output may stay on while nobody can control it. 0 means no limit."""

    without_broker: float = 0
    without_home_assistant: float = 0


class Guards:
    """Tracks the reasons to switch off unasked: a failsafe, an `on_time`, a thermostat's fault."""

    def __init__(self, state: OutputState, failsafe: Failsafe, *, has_thermostat: bool) -> None:
        self.failsafe, self._has_thermostat = failsafe, has_thermostat
        self.off_at = math.inf
        """When the `on_time` of the last command ends."""
        self._state = state
        self._is_inhibited = False
        self._unreachable_since: float | None = None
        self._home_assistant_gone_since: float | None = None
        self._commanded_at = -math.inf

    @property
    def is_timed(self) -> bool:
        return self.off_at < math.inf

    @property
    def is_guarded(self) -> bool:
        """Whether the output must not stay on without the bridge."""
        return self._has_thermostat or self.is_timed or bool(self.failsafe.without_broker)

    @property
    def will_outlived(self) -> float | None:
        """The time of Home Assistant's will, if a command has come since."""
        since = self._home_assistant_gone_since
        return since if since is not None and self._commanded_at >= since else None

    def presence_changed(self, unreachable_since: float | None, gone_since: float | None) -> None:
        """Note since when no command can arrive, and since when Home Assistant is gone."""
        self._unreachable_since, self._home_assistant_gone_since = unreachable_since, gone_since

    def command_received(self, now: float) -> None:
        self._commanded_at = now

    def set_timer(self, off_at: float) -> None:
        self.off_at = off_at

    def inhibit(self, inhibited: bool) -> None:
        self._is_inhibited = inhibited

    def forbid_power(self, now: float) -> bool:
        is_regulated = self._state.mode is Mode.REGULATED
        return self._is_inhibited or (not is_regulated and now >= self._failsafe_deadline()[0])

    def reason_for_off(self, now: float, *, in_contact: bool) -> str | None:
        """Return None if the output may be on. The text is empty if a thermostat explains it."""
        if self._is_inhibited or (self._state.mode is Mode.REGULATED and not in_contact):
            return ""
        return self._failsafe_deadline()[1] if self.forbid_power(now) else None

    def demand_off_at_stop(self, *, leaving: bool) -> bool:
        needs_the_bridge = self.is_timed or self._state.mode is Mode.REGULATED
        return needs_the_bridge or (leaving and bool(self.failsafe.without_broker))

    def deadlines(self) -> list[float]:
        return [self.off_at, self._failsafe_deadline()[0]]

    def _failsafe_deadline(self) -> tuple[float, str]:
        """Return when a failsafe switches the output off, and the reason in words."""
        deadlines = [(math.inf, "")]
        limit, since = self.failsafe.without_broker, self._unreachable_since
        if limit and since is not None:
            deadlines.append((since + limit, f"after {limit:g} s with no broker"))
        limit, since = self.failsafe.without_home_assistant, self._home_assistant_gone_since
        # A command after the will shows that another controller looks after this output.
        if limit and since is not None and self.will_outlived is None:
            deadlines.append((since + limit, f"after {limit:g} s without Home Assistant"))
        return min(deadlines)


class OwedOff:
    """An off that is tried again, with growing pauses, until the dimmer reads 0."""

    def __init__(self, reason: str = "") -> None:
        self.reason = reason
        """This goes into the log. It is empty if there is nothing to explain."""
        self.is_in_doubt = False
        """An exchange for this off has gone unanswered."""
        self.has_failed = False
        self.due_at = -math.inf
        self._pause = _FIRST_PAUSE

    def unanswered(self) -> None:
        self.is_in_doubt = True

    def failed(self, now: float) -> None:
        self.is_in_doubt = self.has_failed = True
        self.due_at = now + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def retry_now(self) -> None:
        self.due_at, self._pause = -math.inf, _FIRST_PAUSE
