"""A serial line that simulated instruments share."""

import asyncio
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .faults import Faults, flip_bit
from .instrument import CommandName, Instrument, Reply
from .medium import Medium, Transmission
from .threads import History, on_loop

BITS_PER_BYTE = 10
PIECE_TIME = 0.01  # seconds; what takes longer reaches the host bit by bit
MAX_ALARM_BACKLOG = 5.0  # seconds; more alarms than the wire can carry are lost


@dataclass(frozen=True)
class Traffic:
    """An entry in a simulated wire's log: bytes that went one way, and when."""

    time: float  # of time.monotonic()
    data: bytes


class Wire(ABC):
    """A serial line between a host and simulated instruments. A subclass gives it a port.

    It is made on its loop; after that, any thread may read attributes and call public methods.
    `timing` makes bytes and instruments take their real time. `collisions` implies it, and destroys
    both a request and whatever an instrument sends during it. Instruments that were given no baud
    rate take the wire's.
    """

    port: str  # as the bridge's file names it

    def __init__(
        self,
        instruments: Sequence[Instrument],
        *,
        baud_rate: int | None = None,
        timing: bool = False,
        collisions: bool = False,
        faults: Faults | None = None,
        seed: int = 0,
    ) -> None:
        self.loop = asyncio.get_running_loop()
        self.instruments: list[Instrument] = []
        self.timing = timing or collisions
        self.collisions = collisions
        self.faults = faults or Faults()
        self.received: History[Traffic] = History()  # from the host
        self.sent: History[Traffic] = History()  # to the host
        self.requests_lost = 0
        self.bits_flipped = 0
        self._nominal_baud_rate = baud_rate or _common_baud_rate(instruments)
        self._random = random.Random(seed)
        self._medium = Medium(self.loop, self._deliver)
        self._planned: list[tuple[CommandName | None, dict[str, Any]]] = []
        self._noise_timer: asyncio.TimerHandle | None = None
        for instrument in instruments:
            self.add(instrument)
        self._plan_noise()

    @property
    def baud_rate(self) -> int:
        """The rate at which the host's end runs now."""
        return self._nominal_baud_rate

    @property
    def received_bytes(self) -> bytes:
        return b"".join(each.data for each in self.received)

    @property
    def alarms_sent(self) -> int:
        return sum(each.alarms_sent for each in self.instruments)

    @property
    def alarms_lost(self) -> int:
        return sum(each.alarms_lost for each in self.instruments)

    @on_loop
    def add(self, instrument: Instrument) -> None:
        if not instrument.baud_rate_is_set:
            instrument.fit_baud_rate(self._nominal_baud_rate)
        self.instruments.append(instrument)
        instrument.connect(self)

    @on_loop
    def remove(self, instrument: Instrument) -> None:
        self.cut_off(instrument)
        self.instruments.remove(instrument)
        instrument.connect(None)

    @on_loop
    def set_faults(self, /, **faults: Any) -> None:
        """Change these fields of `faults`."""
        self.faults = replace(self.faults, **faults)
        self._plan_noise()

    @on_loop
    def clear_faults(self) -> None:
        self._planned.clear()
        self.set_faults(**vars(Faults()))

    @on_loop
    def disturb_reply(self, /, command: CommandName | None = None, **faults: Any) -> None:
        """Apply these fields of `Faults` once: to the next reply, or the next to `command`."""
        replace(self.faults, **faults)  # a misspelt name fails here, not on the loop
        self._planned.append((command, faults))

    @on_loop
    def inject(self, data: bytes) -> None:
        """Send the host bytes that come from no instrument."""
        self._queue(Transmission(data), self.loop.time())
        self._medium.flush()

    @on_loop
    def close(self) -> None:
        self.clear_faults()
        for instrument in self.instruments:
            instrument.connect(None)
        self._medium.close()
        self.unplug()

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def plug(self) -> None: ...

    # For instruments

    def send_alarm(self, sender: Instrument) -> None:
        self._queue_alarm(sender, self.loop.time(), self.faults)
        self._medium.flush()

    def send_stream(self, sender: Instrument, data: bytes) -> None:
        self._queue(Transmission(data, sender), self.loop.time())
        self._medium.flush()

    def mishearing(self) -> random.Random | None:
        return self._random if self._happens(self.faults.mishear_chance) else None

    def cut_off(self, sender: Instrument) -> None:
        sender.bursting = False
        sender.alarms_lost += sum(each.is_alarm for each in self._medium.withdraw(sender))

    # For each kind of endpoint

    @abstractmethod
    def _write(self, data: bytes) -> bool:
        """Hand bytes to the host; say whether all of them went."""

    def _read(self, data: bytes) -> None:
        """Take bytes from the host."""
        self.received.add(Traffic(self.loop.time(), data))
        request = self._medium.from_host(data, self._time_of(data), collisions=self.collisions)
        if self.timing:
            self.loop.call_at(request.end, self._dispatch, request, self.baud_rate)
        else:
            self._dispatch(request, self.baud_rate)

    # From the host

    def _dispatch(self, request: Transmission, baud_rate: int) -> None:
        if self.faults.echo:
            echo = Transmission(request.data)
            self._medium.to_host(echo, 0.0, earliest=request.end, pause=0.0, collisions=False)
        if request.collided or any(each.holds_bus and each.on_air for each in self.instruments):
            self.requests_lost += 1
        else:
            for instrument in self.instruments:
                if instrument.baud_rate == baud_rate:
                    for reply in instrument.hear(request.data):
                        self._route(instrument, reply, request.end)
        self._medium.flush()

    def _route(self, sender: Instrument, reply: Reply, asked_at: float) -> None:
        faults = self._faults_for(reply.command)
        if self._happens(faults.drop_chance):
            return
        if self._happens(faults.flip_chance):
            flip = flip_bit(self._random.randrange(len(reply.data)), self._random.randrange(8))
            reply = replace(reply, data=flip(reply.data))
            self.bits_flipped += 1
        lateness = reply.lateness
        if self._happens(faults.late_chance):
            lateness += faults.late_by
            lateness += faults.late_spread and self._random.uniform(0, faults.late_spread)
        if lateness:
            self.loop.call_later(lateness, self._send_late, sender, reply, faults)
        else:
            self._queue_reply(sender, reply, faults, asked_at + reply.latency * self.timing)

    def _faults_for(self, command: CommandName) -> Faults:
        for index, (wanted, faults) in enumerate(self._planned):
            if wanted in (None, command):
                del self._planned[index]
                return replace(self.faults, **faults)
        return self.faults

    def _happens(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance

    # To the host

    def _send_late(self, sender: Instrument, reply: Reply, faults: Faults) -> None:
        self._queue_reply(sender, reply, faults, self.loop.time())
        self._medium.flush()

    def _queue_reply(self, sender: Instrument, reply: Reply, faults: Faults, at: float) -> None:
        if faults.junk_before:
            self._queue(Transmission(faults.junk_before), at)
        self._maybe_queue_alarm(faults.alarm_before_chance, at, faults)
        if reply.duration:
            self._queue_burst(sender, reply, at)
        else:
            self._queue_frame(Transmission(reply.data, sender), at, faults)
        self._maybe_queue_alarm(faults.alarm_after_chance, at, faults)
        if faults.junk_after:
            self._queue(Transmission(faults.junk_after), at)

    def _queue_burst(self, sender: Instrument, reply: Reply, at: float) -> None:
        size = math.ceil(len(reply.data) * min(1.0, PIECE_TIME / reply.duration))
        for offset in range(0, len(reply.data), size):
            end = min(offset + size, len(reply.data))
            piece = Transmission(reply.data[offset:end], sender, ends_burst=end == len(reply.data))
            self._queue(piece, at + reply.duration * end / len(reply.data))
        sender.bursting = True

    def _maybe_queue_alarm(self, chance: float, at: float, faults: Faults) -> None:
        if self._happens(chance):
            armed = next((each for each in self.instruments if each.alarm_packet()), None)
            if armed:
                self._queue_alarm(armed, at, faults)

    def _queue_alarm(self, sender: Instrument, at: float, faults: Faults) -> None:
        backlog = self._medium.backlog
        collides = self.collisions and any(each.bursting for each in self.instruments)
        if collides or backlog > MAX_ALARM_BACKLOG or sender.baud_rate != self.baud_rate:
            sender.alarms_lost += 1
            return
        alarm = Transmission(sender.alarm_packet(), sender, is_alarm=True)
        if backlog:  # pausing inside every alarm of a flood would starve the wire
            self._queue(alarm, at)
        else:
            self._queue_frame(alarm, at, faults)

    def _queue_frame(self, frame: Transmission, at: float, faults: Faults) -> None:
        size, gap, pause = faults.split, faults.split_pause, 0.0
        if self.timing and not size:
            size, gap = math.ceil(PIECE_TIME * self.baud_rate / BITS_PER_BYTE), 0.0
        while 0 < size < len(frame.data):
            frame.follows = Transmission(frame.data[:size], frame.sender, follows=frame.follows)
            self._queue(frame.follows, at, pause)
            frame.data, pause = frame.data[size:], gap
        self._queue(frame, at, pause)

    def _queue(self, transmission: Transmission, at: float, pause: float = 0.0) -> None:
        duration = self._time_of(transmission.data)
        self._medium.to_host(
            transmission, duration, earliest=at, pause=pause, collisions=self.collisions
        )

    def _time_of(self, data: bytes) -> float:
        return len(data) * BITS_PER_BYTE / self.baud_rate if self.timing else 0.0

    def _deliver(self, transmission: Transmission) -> None:
        data, sender, follows = transmission.data, transmission.sender, transmission.follows
        intact = not transmission.collided and (sender is None or sender.on_air)
        if sender and transmission.ends_burst:
            sender.bursting = False
        # Recorded first, so that whoever has seen the bytes finds them in the record.
        self.sent.add(Traffic(self.loop.time(), data))
        if sender:
            sender.alarms_sent += transmission.is_alarm
        if intact and self._write(data):
            transmission.arrived_whole = not follows or follows.arrived_whole
        else:
            self.sent.pop()
        if sender and not transmission.arrived_whole:
            sender.alarms_sent -= transmission.is_alarm
            sender.alarms_lost += transmission.is_alarm
        if sender and intact:
            for listener in self.instruments:
                if listener is not sender:
                    listener.overhear(data)

    def _plan_noise(self) -> None:
        if self._noise_timer:
            self._noise_timer.cancel()
        if self.faults.noise_rate:
            wait = self._random.expovariate(self.faults.noise_rate)
            self._noise_timer = self.loop.call_later(wait, self._make_noise)

    def _make_noise(self) -> None:
        self.inject(bytes([self._random.choice(self.faults.noise_bytes)]))
        self._plan_noise()


def _common_baud_rate(instruments: Sequence[Instrument]) -> int:
    if not instruments:
        raise ValueError("a wire with no instruments needs a baud rate")
    return next((each for each in instruments if each.baud_rate_is_set), instruments[0]).baud_rate
