"""A Receiver driven as a line drives it, with no port and no clock."""

from collections import Counter
from itertools import pairwise

from hypothesis import strategies as st

from lab2mqtt.bus.framing.receiver import Receiver
from lab2mqtt.bus.timing import PortOptions, Timing
from lab2mqtt.devices.md_accelerometer.protocol import alarm

BYTE_TIME, QUIET_GAP, TIMEOUT = 0.0002, 0.03, 0.25
PAUSE = object()
"""Among the pieces: the line falls quiet here."""
BREAK = object()
"""Among the pieces: a third of a quiet gap passes."""


class ReceiverBench:
    """Feeds a Receiver as a line would, and counts its alarms by node, for the given `nodes`."""

    def __init__(self, *nodes):
        self.alarms = Counter()
        self.now = 0.0
        self.possible_losses = []
        self.receiver = Receiver(
            lambda frame, count: self.alarms.update({frame[1]: count}),
            Timing(PortOptions(), 57600),
            lambda *period: self.possible_losses.append(period),
        )
        self.receiver.set_alarm_frames([alarm(node) for node in nodes])

    def exchange(self, request, *pieces, owner="device"):
        """Return the Outcome. Pieces that come after it are received as on an idle line."""
        self.receiver.begin(request, owner, self.now)
        outcomes = self.receive(*pieces)
        if not outcomes:
            self.now += TIMEOUT
            outcomes = [self.receiver.expire(self.now, quiet=True)]
        (outcome,) = outcomes
        return outcome

    def value(self, request, *pieces):
        """Return the decoded reply, or None if the receiver accepted none."""
        outcome = self.exchange(request, *pieces)
        return None if outcome.frame is None else request.decode(outcome.frame)

    def receive(self, *pieces):
        outcomes = []
        for piece in (*pieces, PAUSE):
            if piece is BREAK:
                self.now += QUIET_GAP / 3
            elif piece is not PAUSE:
                self.now += BYTE_TIME * len(piece)
                outcomes.append(self.receiver.feed(piece, self.now))
            elif self.receiver.pending:
                self.now += QUIET_GAP
                outcomes.append(self.receiver.fell_quiet(self.now))
        return [outcome for outcome in outcomes if outcome]


def cut(data, places):
    edges = sorted({0, len(data), *(place for place in places if place < len(data))})
    return [data[start:end] for start, end in pairwise(edges)]


def bytewise(data):
    return cut(data, range(len(data)))


def every_split(data):
    """All 2^(n-1) ways for bytes to arrive in pieces."""
    for mask in range(0, 2 ** len(data), 2):
        yield cut(data, [place for place in range(len(data)) if mask >> place & 1])


def splits(data):
    """A strategy: the bytes whole, one by one, or cut at random."""
    places = st.sets(st.integers(0, len(data)), max_size=40)
    return st.just(bytewise(data)) | places.map(lambda chosen: cut(data, chosen))
