"""What all simulated instruments share: options, power, a log of commands, planned faults."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from random import Random
from typing import Any, Literal, Protocol, get_args, get_origin

from .threads import History, on_loop

Clock = Callable[[], float]
CommandName = int | str


class Options:
    """The base of each simulator's dataclass of options, which settle its datasheet's open points.

    A misspelt name or choice is an error, so that no test runs on a default by mistake.
    """

    def __setattr__(self, name: str, value: object) -> None:
        choices = self.choices(name)
        if choices and value not in choices:
            listed = ", ".join(str(choice).lower() for choice in choices)
            raise ValueError(f"{name} must be one of {listed}, not {value!r}")
        super().__setattr__(name, value)

    def choices(self: Any, name: str) -> tuple[object, ...]:
        """List an option's allowed values; there are none for a number."""
        kinds = {field.name: field.type for field in fields(self)}
        if name not in kinds:
            raise ValueError(f"there is no option {name!r}; there are {', '.join(kinds)}")
        if get_origin(kinds[name]) is Literal:
            return get_args(kinds[name])
        return (True, False) if kinds[name] is bool else ()


@dataclass(frozen=True)
class ParsedRequest:
    """A request as a simulated instrument has understood it: a command, and perhaps a value."""

    command: CommandName
    value: int | str | None = None
    is_write: bool = False


Request = ParsedRequest
"""The name under which simulators of other packages import it."""


@dataclass(frozen=True)
class Reply:
    """A simulated instrument's answer to a command, with its timing. Empty data is no answer."""

    command: CommandName
    data: bytes
    latency: float = 0.0  # the instrument's own delay, which counts only on a wire with timing
    lateness: float = 0.0  # a planned fault's delay, which counts on every wire
    duration: float = 0.0  # of a burst


@dataclass(frozen=True)
class Received:
    """An entry in a simulated instrument's log: a command, when it came, and the reply."""

    time: float
    command: CommandName
    value: int | str | None
    is_write: bool
    reply: bytes


class Bus(Protocol):
    """What a simulated instrument may ask of the wire that it is connected to."""

    @property
    def loop(self) -> asyncio.AbstractEventLoop: ...

    def send_alarm(self, sender: "Instrument") -> None: ...

    def send_stream(self, sender: "Instrument", data: bytes) -> None: ...

    def mishearing(self) -> Random | None:
        """Return a random generator to garble this request with, if it is to be misheard."""

    def cut_off(self, sender: "Instrument") -> None: ...


@dataclass
class _Rule:
    """A planned fault: which requests it applies to, and how they are answered."""

    answer: Callable[[ParsedRequest], Reply]
    command: CommandName | None
    count: int | None
    skip: int
    writes_only: bool = False
    misheard_as: int | str | None = None

    def applies_to(self, request: ParsedRequest) -> bool:
        if self.count == 0 or self.command not in (None, request.command):
            return False
        if self.writes_only and not request.is_write:
            return False
        if self.skip:
            self.skip -= 1
            return False
        if self.count is not None:
            self.count -= 1
        return True


class Instrument(ABC):
    """The base of a simulated instrument. A subclass parses requests and carries them out.

    Any thread may read the attributes and call the public methods. The methods that plan a fault
    apply it to the next `count` commands (None: to all), or only to those named `command`, after
    letting `skip` of them pass.
    """

    refusal = b""

    def __init__(self, *, baud_rate_is_set: bool, clock: Clock = time.monotonic) -> None:
        self.clock = clock
        self.baud_rate_is_set = baud_rate_is_set
        self.powered = True
        self.silent = False  # as with a cut data cable: it runs on, but has no traffic
        self.holds_bus = False
        self.bursting = False  # set by the wire, which knows when the last byte has left
        self.commands: History[Received] = History()
        self.alarms_sent = 0
        self.alarms_lost = 0
        self.misheard = 0
        self._bus: Bus | None = None
        self._rules: list[_Rule] = []

    @property
    def loop(self) -> asyncio.AbstractEventLoop | None:
        return self._bus.loop if self._bus else None

    @property
    @abstractmethod
    def baud_rate(self) -> int: ...

    @property
    def writes(self) -> list[Received]:
        """The commands that asked for a change."""
        return [each for each in self.commands if each.is_write]

    def received(self, command: CommandName) -> list[Received]:
        return [each for each in self.commands if each.command == command]

    @on_loop
    def exchange(self, data: bytes) -> bytes:
        """Give the instrument bytes and return its answer, with no wire."""
        return b"".join(reply.data for reply in self.hear(data))

    # Planned faults

    @on_loop
    def power_off(self) -> None:
        self.powered = self.holds_bus = False
        if self._bus:
            self._bus.cut_off(self)
        self._power_changed()

    @on_loop
    def power_on(self) -> None:
        if not self.powered:
            self.powered = True
            self._power_changed()

    @on_loop
    def power_cycle(self) -> None:
        """Cut the power so briefly that no request goes unanswered."""
        self.power_off()
        self.power_on()

    def drop_reply(
        self, command: CommandName | None = None, *, count: int | None = 1, skip: int = 0
    ) -> None:
        """Carry out a read or a write, and say nothing."""
        self.alter_reply(b"", command, count=count, skip=skip)

    def drop_ack(
        self, command: CommandName | None = None, *, count: int | None = 1, skip: int = 0
    ) -> None:
        """Carry out a write, and say nothing."""
        answer = partial(self._execute_with, data=b"")
        self._rules.append(_Rule(answer, command, count, skip, writes_only=True))

    def delay_reply(
        self,
        seconds: float,
        command: CommandName | None = None,
        *,
        count: int | None = 1,
        skip: int = 0,
    ) -> None:
        answer = partial(self._execute_with, lateness=seconds)
        self._rules.append(_Rule(answer, command, count, skip))

    def alter_reply(
        self,
        change: bytes | Callable[[bytes], bytes],
        command: CommandName | None = None,
        *,
        count: int | None = 1,
        skip: int = 0,
    ) -> None:
        """Carry out a command, and answer with these bytes, or with `change` of the true ones."""

        def answer(request: ParsedRequest) -> Reply:
            if not (reply := self._execute(request)).data:
                return reply
            return replace(reply, data=change(reply.data) if callable(change) else change)

        self._rules.append(_Rule(answer, command, count, skip))

    def mishear(
        self, command: CommandName, value: int | str, count: int | None = 1, skip: int = 0
    ) -> None:
        """Carry out a write with another value, and acknowledge it."""
        rule = _Rule(self._execute, command, count, skip, writes_only=True, misheard_as=value)
        self._rules.append(rule)

    def ignore_write(
        self,
        command: CommandName | None = None,
        *,
        count: int | None = 1,
        skip: int = 0,
        acknowledge: bool = False,
    ) -> None:
        """Change nothing and say nothing, or with `acknowledge` claim to have done it."""

        def answer(request: ParsedRequest) -> Reply:
            return Reply(request.command, self._acknowledgement(request) if acknowledge else b"")

        self._rules.append(_Rule(answer, command, count, skip, writes_only=True))

    def refuse_write(
        self, command: CommandName | None = None, *, count: int | None = 1, skip: int = 0
    ) -> None:
        """Change nothing, and answer as to an invalid command."""

        def answer(request: ParsedRequest) -> Reply:
            return Reply(request.command, self.refusal)

        self._rules.append(_Rule(answer, command, count, skip, writes_only=True))

    def behave(self) -> None:
        """Forget all planned faults."""
        self._rules = []

    # For the wire

    @property
    def on_air(self) -> bool:
        return self.powered and not self.silent

    def connect(self, bus: Bus | None) -> None:
        self._bus = bus

    def hear(self, data: bytes) -> list[Reply]:
        if not self.on_air:
            return []
        replies = [self._answer(request) for request in self._parse(data)]
        return [reply for reply in replies if reply.data]

    def overhear(self, data: bytes) -> None:  # noqa: B027 - most instruments ignore it
        """Take in what another instrument said."""

    def alarm_packet(self) -> bytes:
        """Return what it would send for an alarm right now; empty if it would send nothing."""
        return b""

    @abstractmethod
    def fit_baud_rate(self, baud_rate: int) -> None:
        """Take this baud rate, as if it had been set before installation."""

    # For each kind of instrument

    @abstractmethod
    def _parse(self, data: bytes) -> Iterator[ParsedRequest]:
        """Yield the requests to this instrument that the bytes complete."""

    @abstractmethod
    def _execute(self, request: ParsedRequest) -> Reply: ...

    @abstractmethod
    def _acknowledgement(self, request: ParsedRequest) -> bytes: ...

    @abstractmethod
    def _power_changed(self) -> None: ...

    def _misheard(self, request: ParsedRequest, rng: Random) -> ParsedRequest | None:
        """Return a valid request that noise could make of this one, or None if there is none."""
        return None

    def _execute_with(self, request: ParsedRequest, **changes: Any) -> Reply:
        return replace(self._execute(request), **changes)

    def _answer(self, request: ParsedRequest) -> Reply:
        rule = next((rule for rule in self._rules if rule.applies_to(request)), None)
        if rule and rule.count == 0:
            self._rules.remove(rule)
        misheard = None
        if rule and rule.misheard_as is not None:
            misheard = replace(request, value=rule.misheard_as)
        elif self._bus and (rng := self._bus.mishearing()):
            misheard = self._misheard(request, rng)
        self.misheard += misheard is not None
        request = misheard or request
        reply = rule.answer(request) if rule else self._execute(request)
        self.commands.add(
            Received(self.clock(), request.command, request.value, request.is_write, reply.data)
        )
        return reply
