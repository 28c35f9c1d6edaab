"""Plays a trace from `lab2mqtt run --trace` to a bridge, in place of the instruments."""

import json
from collections import defaultdict, deque
from dataclasses import dataclass, field
from statistics import mode

from lab2mqtt.simulation.terminal import TerminalWire

FORMAT = 1


@dataclass
class Exchange:
    """A request, and all that came until the next one, as (seconds since the request, bytes)."""

    request: bytes
    time: float
    pieces: list = field(default_factory=list)

    @property
    def answer(self):
        return b"".join(data for _, data in self.pieces)

    @property
    def length(self):
        return len(self.answer)


@dataclass
class Recording:
    """One run of a bridge: the keys of its devices, and each port's exchanges."""

    devices: dict
    ports: dict = field(default_factory=lambda: defaultdict(list))
    dropped: int = 0

    def add(self, record):
        if "dropped" in record:
            self.dropped += record["dropped"]
            return
        exchanges = self.ports[record["port"]]
        if "sent" in record:
            exchanges.append(Exchange(bytes.fromhex(record["sent"]), record["time"]))
        elif exchanges:
            delay = record["time"] - exchanges[-1].time
            exchanges[-1].pieces.append((delay, bytes.fromhex(record["received"])))


def read_trace(path):
    """Return a Recording for each run in the file."""
    runs = []
    # What follows the last line break was cut off.
    for number, line in enumerate(path.read_text(encoding="utf-8").split("\n")[:-1], 1):
        try:
            record = json.loads(line)
            if "format" not in record:
                runs[-1].add(record)
            elif record["format"] == FORMAT:
                runs.append(Recording(record["devices"]))
            else:
                raise ValueError(f"it has format {record['format']}, and only {FORMAT} is known")
        except (ValueError, LookupError, TypeError) as error:
            raise ValueError(f"{path}, line {number}, is no part of a trace: {error}") from error
    return runs


class ReplayWire(TerminalWire):
    """The n-th time a request comes, it brings what it brought the n-th time in the trace.

    After that it brings its last answer of the usual length, which is unlikely to hold an alarm.
    A request that the trace has only once, as it has a write, skips the answers before it that
    tell nothing new. So a bridge that has polled less often still reads its write back.
    """

    def __init__(self, link, exchanges):
        super().__init__(link, [], baud_rate=9600)  # the bridge sets its own
        self._unplayed = defaultdict(deque)
        for exchange in exchanges:
            self._unplayed[exchange.request].append(exchange)
        self._once = {key for key, each in self._unplayed.items() if len(each) == 1}
        self._usual, self._played = {}, {}
        for request, recorded in self._unplayed.items():
            length = mode(each.length for each in reversed(recorded))
            self._usual[request] = next(
                each for each in reversed(recorded) if each.length == length
            )

    def _read(self, data):
        if data not in self._usual:
            return
        unplayed = self._unplayed[data]
        exchange = self._played[data] = unplayed.popleft() if unplayed else self._usual[data]
        if data in self._once:
            self._skip_repeats(before=exchange.time)
        self._play(self.loop.time(), exchange.pieces)

    def _skip_repeats(self, before):
        for request, played in self._played.items():
            unplayed = self._unplayed[request]
            if played.length == self._usual[request].length:
                while (
                    unplayed and unplayed[0].time < before and unplayed[0].answer == played.answer
                ):
                    unplayed.popleft()

    def _play(self, asked_at, pieces):
        if pieces:
            (delay, data), *rest = pieces

            def deliver():
                self.inject(data)
                self._play(asked_at, rest)

            self.loop.call_at(asked_at + delay, deliver)
