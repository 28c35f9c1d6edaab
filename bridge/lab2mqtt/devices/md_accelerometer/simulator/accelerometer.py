"""A simulated MD accelerometer, written from its datasheet alone."""

import asyncio
import random
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from lab2mqtt.simulation.instrument import Bus, Clock, Instrument, ParsedRequest, Reply
from lab2mqtt.simulation.threads import on_loop

from . import commands as codes
from .circuits import AlarmComparator, AnalogOutput, PeakRegisters
from .commands import ITEMS, STRAYS, AccelerometerOptions, Settings
from .physics import AXES, SAMPLE_RATE, Axis, Motion, Sine, Vector

BAUD_RATE = 57600
ACK, ALARM = b"\x40", 0x3C
NONSENSE = ACK + b"\x80"  # no setting's code, no temperature, and too short for three axes
LATENCY = 0.0002  # not in the datasheet
BURST_SAMPLES, MEAN_SAMPLES, STREAM_SAMPLES = 1000, 1024, 10
ST_MILLI_G_PER_COUNT = (0.061, 0.122, 0.244, 0.732)
ON_RS485, ON_ANALOG = 1, 2  # bits of alarm_output


class Accelerometer(Instrument):
    """A simulated MD accelerometer, which measures a `Motion` and sends alarms.

    Commands are named by their byte, such as 0x36. Other keywords are AccelerometerOptions.
    """

    _frames: codes.FrameReader
    _analog: AnalogOutput
    _peaks: PeakRegisters

    def __init__(
        self,
        node: int = 0,
        *,
        settings: Settings | None = None,
        motion: Motion | None = None,
        temperature: int = 25,
        seed: int = 0,
        clock: Clock = time.monotonic,
        **options: Any,
    ) -> None:
        super().__init__(baud_rate_is_set=True, clock=clock)
        self.options = AccelerometerOptions(**options)
        self.settings = self.saved = replace(settings or Settings(), node=node)
        self.motion = motion or Motion()
        self.temperature = temperature
        self.alarm_rate = 0.0  # a second, from steady motion beyond the threshold
        self._random = random.Random(seed)
        self._pinned: dict[int, Sequence[int]] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._restart()

    @property
    def baud_rate(self) -> int:
        return BAUD_RATE

    @property
    def armed(self) -> bool:
        return bool(self.settings.alarm_output & ON_RS485)

    @property
    def counts_per_g(self) -> float:
        nominal = {
            "full_range": 32768 / self.settings.full_scale_g,
            "st_chip": 1000 / ST_MILLI_G_PER_COUNT[self.settings.full_scale],
            "threshold_step": 128 / self.settings.full_scale_g,
        }
        return nominal[self.options.scale] * self.options.gain

    @on_loop
    def analog_level(self) -> float | None:
        """The analog output in V or mA; None at high impedance."""
        if not self.powered:
            return None
        return self._analog.level(self.settings, self.clock(), self._sample)

    # Steering

    @on_loop
    def configure(self, /, *, save: bool = False, **settings: int) -> None:
        """Change settings behind the host's back. A threshold of 0 floods an armed sensor's bus."""
        self._apply(replace(self.settings, **settings))
        if save:
            self.saved = self.settings

    @on_loop
    def move(self, /, **motion: Any) -> None:
        """Change these fields of `motion`."""
        self._peaks.advance(self.motion, self.clock())
        self.motion = replace(self.motion, **motion)
        self._plan_flood()
        self._plan_knock()

    def vibrate(self, amplitude: float, frequency: float, axis: Axis = "x") -> None:
        """Make this sine the only vibration."""
        self.move(sines=(Sine(amplitude, frequency, axis),))

    @on_loop
    def pin(self, x: int, y: int, z: int, command: int | None = None) -> None:
        """Answer with these raw counts: to every measurement, or only to `command`."""
        everything = (codes.CURRENT, codes.MEANS, codes.BURST, *codes.ONE_AXIS, *codes.PEAK_SIGNS)
        self._pinned |= dict.fromkeys(everything if command is None else [command], (x, y, z))

    def unpin(self) -> None:
        self._pinned = {}

    @on_loop
    def knock(self, strength: float = 2.0, axis: Axis = "x", duration: float = 0.02) -> bool:
        """Add a knock, in g. It shows in the peaks; return whether it also sent an alarm."""
        index = AXES.index(axis)
        felt = list(self.motion.at_rest)
        felt[index] += strength
        self._knock = (self.clock(), duration, index, strength)
        self._peaks.add_sample(felt)
        lasts = duration * SAMPLE_RATE > self.settings.duration
        return lasts and self._threshold.is_exceeded(felt) and self.alarm()

    @on_loop
    def alarm(self, count: int = 1) -> bool:
        """Raise alarms whatever the threshold. Say whether they made packets, as when armed."""
        if not self.powered or self._busy or self.clock() < self._no_alarms_until:
            return False
        if self.settings.alarm_output & ON_ANALOG:
            self._analog.show_alarms(count, self.clock())
        if not (self.armed and self._bus):
            return False
        for _ in range(count):
            self._bus.send_alarm(self)
        return True

    # For the wire

    def connect(self, bus: Bus | None) -> None:
        super().connect(bus)
        self._plan_flood()
        self._plan_knock()

    def fit_baud_rate(self, baud_rate: int) -> None:
        raise ValueError(f"an accelerometer runs only at {BAUD_RATE} baud, not {baud_rate}")

    def alarm_packet(self) -> bytes:
        return ACK + bytes([self._node, ALARM]) if self.armed and self.powered else b""

    # The protocol

    @property
    def _node(self) -> int:
        return (self.saved if self.options.node_change == "after_save" else self.settings).node

    @property
    def _busy(self) -> bool:
        return self.bursting or self.holds_bus or self.clock() < self._saving_until

    def _parse(self, data: bytes) -> Iterator[ParsedRequest]:
        for node, request in self._frames.feed(data):
            if node == self._node and not self._busy:
                yield request

    def _acknowledgement(self, request: ParsedRequest) -> bytes:
        return ACK + bytes([int(request.command)])

    def _execute(self, request: ParsedRequest) -> Reply:
        options, reply = self.options, self._carry_out(request)
        if request.command in (codes.SAVE, codes.FACTORY_RESET) and options.save_time:
            self._saving_until = self.clock() + options.save_time
            if options.save_acknowledged == "after":
                reply = replace(reply, lateness=options.save_time)
        data = STRAYS[options.before_reply] + reply.data + STRAYS[options.behind_reply]
        return replace(reply, data=data) if reply.data else reply

    def _carry_out(self, request: ParsedRequest) -> Reply:
        command = int(request.command)
        # The datasheet's checksum example sends the stream command as an extended frame.
        if command != codes.STREAM and (request.value is None) == (command in codes.NUMBER_SETTERS):
            return Reply(command, self.refusal)
        if command == codes.BURST:
            data = _lay_out(self._record(BURST_SAMPLES), self.options.burst_layout)
            return Reply(command, data, LATENCY, duration=self.options.burst_duration)
        if request.is_write:
            done = self._write(command, int(request.value or 0))
            return Reply(command, self._acknowledgement(request) if done else b"", LATENCY)
        return Reply(command, self._read(command), LATENCY)

    def _write(self, command: int, value: int) -> bool:
        """Say whether to acknowledge."""
        if command in codes.NUMBER_SETTERS:
            setting, highest = codes.NUMBER_SETTERS[command]
            if value > highest:
                return False
            self._apply(replace(self.settings, **{setting: value}))
        elif command in codes.CHOICE_SETTERS:
            setting, code = codes.CHOICE_SETTERS[command]
            self._apply(replace(self.settings, **{setting: code}))
        elif command == codes.RECALL:
            self._apply(self.saved)
        else:
            self.saved = self.settings if command == codes.SAVE else Settings()
            self._apply(self.saved)
        self._no_alarms_until = self.clock() + self.options.blind_after_write
        return command != codes.SET_NODE or self.options.node_change != "unacknowledged"

    def _read(self, command: int) -> bytes:
        if command == ITEMS.get(self.options.unreadable):
            return NONSENSE if self.options.unreadable_reply == "nonsense" else b""
        if command == codes.ECHO:
            return ACK + bytes([codes.ECHO])
        if command in codes.GETTERS:
            return ACK + bytes([getattr(self.settings, codes.GETTERS[command])])
        if command == codes.TEMPERATURE:
            return ACK + struct.pack("b", max(-40, min(85, self.temperature)) - 25)
        if command in codes.RESERVED:
            return ACK + b"\x01" if self.options.answers_reserved else b""
        if command == codes.STREAM:
            self.holds_bus = True
            self._schedule("stream", 0.0, self._stream)
            return b""
        return self._measure(command)

    def _measure(self, command: int) -> bytes:
        if command in codes.PEAK_SIGNS:
            sign, to_zero = codes.PEAK_SIGNS[command], self.options.peak_reset == "zero"
            peaks = self._peaks.read(sign, self.motion, self.clock(), to_zero=to_zero)
            return ACK + self._encode(command, peaks)
        if command == codes.MEANS:
            return ACK + self._encode(
                command, self.motion.mean(MEAN_SAMPLES, self._random, self.clock())
            )
        if command != codes.CURRENT and command not in codes.ONE_AXIS:
            return self.refusal
        data = self._encode(command, self._sample(self.clock()))
        words = [data[0:2], data[2:4], data[4:6]]
        if command in codes.ONE_AXIS:
            return ACK + words[codes.ONE_AXIS.index(command)]
        return _lay_out(words, self.options.current_layout)

    def _stream(self) -> None:
        if self._bus and self.holds_bus:
            samples = self._record(STREAM_SAMPLES)
            self._bus.send_stream(self, _lay_out(samples, "framed"))
            self._schedule("stream", STREAM_SAMPLES / SAMPLE_RATE, self._stream)

    def _record(self, count: int) -> list[bytes]:
        start = self.clock()
        return [
            self._encode(codes.BURST, self._sample(start + n / SAMPLE_RATE)) for n in range(count)
        ]

    def _encode(self, command: int, values: Vector) -> bytes:
        scale, limit = self.counts_per_g, self.settings.full_scale_g
        counts = self._pinned.get(command) or [
            max(-32768, min(32767, round(max(-limit, min(limit, value)) * scale)))
            for value in values
        ]
        return struct.pack(">3h", *counts)

    # The sensor

    def _power_changed(self) -> None:
        self._restart()
        self._plan_knock()

    def _restart(self) -> None:
        self._frames = codes.FrameReader()
        self._no_alarms_until = self._saving_until = float("-inf")
        self._analog = AnalogOutput()
        self._knock = (0.0, 0.0, 0, 0.0)
        from_zero = self.options.peak_reset == "zero"
        self._peaks = PeakRegisters(self.clock(), self._random, from_zero=from_zero)
        self._apply(self.saved)

    def _apply(self, settings: Settings) -> None:
        self.settings = settings
        self._plan_flood()

    def _sample(self, moment: float) -> Vector:
        values = self.motion.sample(moment, self._random)
        start, duration, index, strength = self._knock
        if start <= moment < start + duration:
            values[index] += strength
        return values

    @property
    def _threshold(self) -> AlarmComparator:
        return AlarmComparator(self.settings, self.motion, self.options.gravity_trips_alarm)

    def _plan_flood(self) -> None:
        self.alarm_rate = self._threshold.alarms_a_second(self._random) if self.powered else 0.0
        self._flooded_until = self.clock()
        wait = 1 / self.alarm_rate if self.alarm_rate and self.settings.alarm_output else None
        self._schedule("flood", wait, self._flood)

    def _flood(self) -> None:
        due = int((self.clock() - self._flooded_until) * self.alarm_rate)
        self._flooded_until += due / self.alarm_rate
        self.alarm(due)
        wait = self._flooded_until + 1 / self.alarm_rate - self.clock()
        self._schedule("flood", wait, self._flood)

    def _plan_knock(self) -> None:
        interval = self.motion.knock_interval
        wait = self._random.expovariate(1 / interval) if interval and self.powered else None
        self._schedule("knock", wait, self._random_knock)

    def _random_knock(self) -> None:
        strength = self._random.choice((1, -1)) * self._random.uniform(0.8, 2.5)
        self.knock(strength, self._random.choice(("x", "y", "z")))
        self._plan_knock()

    def _schedule(self, name: str, wait: float | None, callback: Callable[[], None]) -> None:
        if timer := self._timers.pop(name, None):
            timer.cancel()
        if self.loop and wait is not None:
            self._timers[name] = self.loop.call_later(wait, callback)


def _lay_out(items: list[bytes], layout: str) -> bytes:
    if layout == "bare":
        return b"".join(items)
    return ACK + (b"" if layout == "prefixed" else ACK).join(items)
