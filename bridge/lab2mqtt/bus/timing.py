"""A line's options, and the time-outs that it learns from its replies. No I/O and no clock."""

import math
from dataclasses import dataclass

USUAL_TIMEOUT = 0.25
"""The shortest time-out for a device that answers, so that one slow write is not taken as lost."""
USUAL_QUIET_GAP = 0.03
"""This is long enough for an adapter that holds bytes back for 16 ms."""
_FIRST_TIMEOUT = 0.5
LONGEST_TIMEOUT = 2.0
_SHORTEST_PROBE = 0.025
_SHORTEST_GAP = 0.002
LONGEST_GAP = 0.25
_REPLIES_TO_LEARN = 8
_FULL_PROBE_INTERVAL = 10.0
_HALF_LIFE = 20.0
_MARGIN = 1.5
_MOST_DELAY_PER_MEAN = 3
"""An adapter's buffer timer delays a reply by half its period on average, so this covers it."""
BITS_PER_BYTE = 10


@dataclass(frozen=True)
class PortOptions:
    """The user's settings for one port, from the `ports` section of the configuration."""

    baud_rate: int | None = None
    """With None, the rate follows from the devices on the port."""
    timeout: float | None = None
    """How long a device may take to answer, besides the time on the wire. None means learn it."""
    quiet_gap: float | None = None
    """The pause after which no more bytes are expected. None means learn it."""
    rs485: bool = False
    """Whether the kernel switches the transmitter with the RTS line."""


class _DecayingMaximum:
    """The largest value seen so far, which halves every _HALF_LIFE seconds."""

    def __init__(self) -> None:
        self._value = self._since = 0.0

    def at(self, now: float) -> float:
        return self._value * math.exp2((self._since - now) / _HALF_LIFE)

    def add(self, value: float, now: float) -> None:
        if value > self.at(now):
            self._value, self._since = value, now


class Timing:
    """Learns from a line's replies how long to wait for a reply, and for further bytes.

    Times are in seconds, and exclude the time on the wire. A value in `options` overrides learning.
    """

    def __init__(self, options: PortOptions, baud_rate: int) -> None:
        self.options, self.baud_rate = options, baud_rate
        self._replies = 0
        self._mean = self._deviation = 0.0
        self._slowest, self._longest_pause = _DecayingMaximum(), _DecayingMaximum()
        self._last_late = self._last_full_probe = -math.inf

    def on_the_wire(self, length: int) -> float:
        return length * BITS_PER_BYTE / self.baud_rate

    # Observations

    def record_reply(self, delay: float, now: float) -> None:
        """Learn from a reply that surely answered the last request, smoothing as in RFC 6298."""
        if self._replies:
            self._deviation += (abs(delay - self._mean) - self._deviation) / 4
            self._mean += (delay - self._mean) / 8
        else:
            self._mean, self._deviation = delay, delay / 2
        self._replies += 1
        self._slowest.add(min(delay, LONGEST_TIMEOUT), now)

    def record_late_reply(self, delay: float, now: float) -> None:
        self._slowest.add(min(delay, LONGEST_TIMEOUT), now)
        self._last_late = now

    def record_pause(self, seconds: float, now: float) -> None:
        """Learn from the pause between two pieces of one frame."""
        self._longest_pause.add(seconds, now)

    def reset(self) -> None:
        """Begin learning again. The port was lost, and another adapter may take its place."""
        self._replies = 0

    # Waiting times

    @property
    def usual_delay(self) -> float:
        """The delay within which nearly every reply arrives."""
        return min(self._mean + 4 * self._deviation, LONGEST_TIMEOUT)

    def timeout(self, now: float) -> float:
        if self.options.timeout:
            return self.options.timeout
        least = USUAL_TIMEOUT if self._replies >= _REPLIES_TO_LEARN else _FIRST_TIMEOUT
        learned = max(self.usual_delay, _MARGIN * self._slowest.at(now))
        return min(max(least, learned), LONGEST_TIMEOUT)

    def begin_probe(self, now: float) -> float:
        """Return the time-out for a device that has long been silent.

        It is short, so that the other devices need not wait. Now and then, and after any late
        reply, it is the full time-out, because the device may only be slow.
        """
        if self.options.timeout or now - self._last_late < _FULL_PROBE_INTERVAL:
            return self.timeout(now)
        if now - self._last_full_probe >= _FULL_PROBE_INTERVAL:
            self._last_full_probe = now
            return self.timeout(now)
        least = _SHORTEST_PROBE if self._replies >= _REPLIES_TO_LEARN else USUAL_TIMEOUT
        return min(max(least, self.usual_delay), self.timeout(now))

    def quiet_gap(self, now: float) -> float:
        """The pause after which no more bytes are expected."""
        learned = min(max(USUAL_QUIET_GAP, _MARGIN * self._longest_pause.at(now)), LONGEST_GAP)
        return self.options.quiet_gap or learned

    def short_gap(self, now: float) -> float:
        """The shorter quiet gap that is enough after a whole reply on a clean line.

        It grows if delayed or split replies show that the adapter holds bytes back.
        """
        if self.options.quiet_gap or self._replies < _REPLIES_TO_LEARN:
            return self.quiet_gap(now)
        # A buffer timer delays most replies, where a busy machine delays only a few.
        delay = min(self.usual_delay, _MOST_DELAY_PER_MEAN * self._mean)
        held = _MARGIN * max(delay, self._longest_pause.at(now))
        return min(max(_SHORTEST_GAP, held), self.quiet_gap(now))
