"""One enabled channel: measures it, and shows its value, its set-up and its relays."""

from collections.abc import Callable
from typing import TypeVar

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import DisagreementError, Link
from lab2mqtt.devices.measurements import Measurement
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink

from . import protocol, thermostat
from .layout import ChannelLayout
from .protocol import Function
from .reader import Reader
from .readings import ChannelState, Reading, Value, middle_of
from .relays import can_judge_loop
from .setup import ALARMS, Setup, key_of, physical, scaled

DEAD_BAND_DIGITS = 2
NO_REPLY = "no_reply"

T = TypeVar("T")


class Channel:
    def __init__(
        self, layout: ChannelLayout, link: Link, reader: Reader, sink: StateSink, reporter: Reporter
    ) -> None:
        self.layout = layout
        self.readings = ChannelState(layout.pairs)
        self._link, self._reader, self._sink, self._reporter = link, reader, sink, reporter
        self._key = layout.key()
        self._measure = protocol.measure(layout.number)

    @property
    def measurement(self) -> Measurement | None:
        """The last reading, if a heater may rely on it."""
        last = self.readings.last
        if not isinstance(last, Value) or not can_judge_loop(self.readings.setup):
            return None
        return Measurement(last.physical, self.layout.unit, self.layout.device_class)

    def adopt(self, setup: Setup) -> None:
        layout, show = self.layout, self._sink.state
        if self.readings.adopt(setup):
            self._reporter.start_over()
        for function in (*(each for pair in layout.pairs for each in pair), *ALARMS):
            show(key_of(layout.number, function), physical(function, setup))
        if layout.relays:
            target, decimals = thermostat.target(layout.pairs, setup), setup.get(Function.DECIMALS)
            show(
                layout.key("target"),
                None if target is None or decimals is None else scaled(target, decimals),
            )
        if layout.is_thermostat:
            show(layout.key("mode"), thermostat.mode(layout.pairs, setup))

    async def measure(self) -> Reading:
        request = _decoded_with(self._measure, self.readings.interpret)
        reading = await self._reader.read(self._key, request, self._read)
        return NO_REPLY if reading is None else reading

    def show(self, reading: Reading, *, report: bool) -> None:
        is_first = not isinstance(self.readings.last, Value)
        self.readings.believe(reading)
        fault = reading if isinstance(reading, str) else None
        self._show_fault(fault is not None, fault)
        if isinstance(reading, str):
            self._reporter.unknown(self._key)
        elif report or is_first:
            dead_band = scaled(DEAD_BAND_DIGITS, reading.decimals)
            self._reporter.offer(self._key, reading.physical, dead_band)
        self._show_relays()

    def hide(self) -> None:
        """Make every state unknown."""
        self.adopt({})
        self._show_fault(None, None)
        self._reporter.unknown(self._key)
        self._show_relays()

    def _show_fault(self, state: bool | None, cause: str | None) -> None:
        self._sink.attributes(f"{self._key}_fault", {"cause": cause})
        self._sink.state(f"{self._key}_fault", state)

    def _show_relays(self) -> None:
        states, layout = self.readings.relays, self.layout
        for relay in layout.relays:
            self._sink.state(relay.key, states[relay.pair])
        if layout.is_thermostat:
            self._sink.state(layout.key("action"), thermostat.action(states, self.readings.setup))

    async def _read(self, request: Request[Reading]) -> Reading:
        seen: list[Reading] = []

        def note(reading: Reading) -> Reading:
            seen.append(reading)
            return reading

        state, noted = self.readings, _decoded_with(request, note)
        try:
            return await self._link.read_verified(noted, state.is_plausible, state.agree)
        except DisagreementError:
            if middle := middle_of(seen):
                return middle
            raise


def _decoded_with(request: Request[T], step: Callable[[T], Reading]) -> Request[Reading]:
    return Request(request.data, request.reply, lambda frame: step(request.decode(frame)))
