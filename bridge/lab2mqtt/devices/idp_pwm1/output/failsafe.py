"""When the output must be off though no command says so, and that it stays owed until it is."""

import math

_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 4.0


class Failsafe:
    """Counts the time in which nobody could control the output. A limit of 0 is never reached."""

    def __init__(self, without_commands: float, without_home_assistant: float) -> None:
        self.acts_on_exit = bool(without_commands)
        self.unreachable_since: float | None = None
        self.home_assistant_gone_since: float | None = None
        self.commanded_at = -math.inf
        self._without_commands = without_commands
        self._without_home_assistant = without_home_assistant

    @property
    def will_outlived(self) -> float | None:
        """The time of Home Assistant's will, if a command since has stopped its count."""
        since = self.home_assistant_gone_since
        return since if since is not None and self.commanded_at >= since else None

    def deadline(self) -> tuple[float, str]:
        """When the output must go off, and the reason in words."""
        deadlines = [(math.inf, "")]
        if (limit := self._without_commands) and (since := self.unreachable_since) is not None:
            deadlines.append((since + limit, f"after {limit:g} s with no broker"))
        limit, since = self._without_home_assistant, self.home_assistant_gone_since
        # A command after the will shows that another controller looks after this output.
        if limit and since is not None and self.will_outlived is None:
            deadlines.append((since + limit, f"after {limit:g} s without Home Assistant"))
        return min(deadlines)


class OwedOff:
    """An off that is tried again and again, until it has been read back."""

    def __init__(self, reason: str = "") -> None:
        self.reason = reason
        """For the log; empty if there is nothing to explain."""
        self.is_in_doubt = False
        """An exchange for it has gone unanswered."""
        self.has_failed = False
        self.due_at = -math.inf
        self._pause = _FIRST_PAUSE

    def failed(self, now: float) -> None:
        self.is_in_doubt = self.has_failed = True
        self.due_at = now + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def hurry(self) -> None:
        self.due_at, self._pause = -math.inf, _FIRST_PAUSE
