"""Measures one channel, and publishes its value, its set-up and its relays."""

from collections import deque
from collections.abc import Sequence
from decimal import Decimal
from statistics import median_low
from typing import NamedTuple

from lab2mqtt.bus.shapes import Request
from lab2mqtt.control.interfaces import Meaning
from lab2mqtt.devices.link import DisagreementError
from lab2mqtt.devices.measurements import Measurement
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink

from . import protocol
from .problems import ProblemSensor, alarm_message, fault_message, subject_of
from .profile import ChannelLayout
from .protocol import DISPLAY_RANGE, Function
from .reader import RegulatorReader
from .relays import (
    HUMIDIFIER_ACTIONS,
    action_of,
    can_check_loop,
    is_in_alarm,
    is_loop_broken,
    mode_of,
    relay_state,
    spread_of,
    target_of,
)
from .setup import ALARMS, MEASURING, SCALE, Pair, Setup, key_of, physical, scaled

_QUIET_STEP = 3
"""A steady display moves by fewer digits than this from one reading to the next."""
_JUMP = 50
"""A step of more digits than this is read twice, however noisy the signal is."""
_STEPS_KEPT = 9
DEAD_BAND_DIGITS = 2
NO_REPLY = "no_reply"
WRONG_DECIMALS = "wrong_decimals"


class DisplayValue(NamedTuple):
    """A number on the display: its digits without the point, and how many are decimals."""

    digits: float
    decimals: int

    @property
    def physical(self) -> float:
        return round(scaled(self.digits, self.decimals), 4)


Reading = DisplayValue | str
"""A reading is a value, or the cause of a fault."""


class ChannelState:
    """A channel's last verified reading, and the relay and alarm states that follow. No I/O.

    It also decides which readings are plausible, and which need a second read.
    """

    def __init__(self, pairs: Sequence[Pair]) -> None:
        self.setup: Setup = {}
        self.last: Reading | None = None
        self.relays: dict[Pair, bool | None] = dict.fromkeys(pairs)
        self.in_alarm: bool | None = None
        self._steps = deque([0.0] * _STEPS_KEPT, maxlen=_STEPS_KEPT)

    def apply_setup(self, setup: Setup) -> bool:
        """Forget what a new set-up makes uncertain, and tell whether the scale has changed."""
        changed = {each for each in Function if setup.get(each) != self.setup.get(each)}
        rescaled = any(each < Function.FIRST_CLOSE for each in changed)
        self.setup = setup
        if rescaled:
            self.last = self.in_alarm = None
        for pair in self.relays:
            if rescaled or changed.intersection(pair):
                self.relays[pair] = None
        return rescaled

    def forget_relay_states(self) -> None:
        """Call this after a gap in the readings, in which the relays may have switched."""
        self.relays = dict.fromkeys(self.relays)

    def interpret(self, shown: int | Decimal | str) -> Reading:
        if isinstance(shown, str):
            return shown
        decimals = self.setup.get(Function.DECIMALS)
        if decimals is None:
            if not isinstance(shown, Decimal):
                return "unreadable_decimals"
            decimals = -int(shown.as_tuple().exponent)
        elif isinstance(shown, Decimal) and -int(shown.as_tuple().exponent) != decimals:
            return WRONG_DECIMALS  # as when the display has been turned to mA
        digits = float(shown.scaleb(decimals)) if isinstance(shown, Decimal) else shown
        if not DISPLAY_RANGE[0] <= digits <= DISPLAY_RANGE[-1]:
            return "out_of_range"
        return (
            "broken_loop" if is_loop_broken(digits, self.setup) else DisplayValue(digits, decimals)
        )

    def is_plausible(self, reading: Reading) -> bool:
        """Tell whether the reading is near the last one, and switches nothing."""
        unswitched = self._states_after(reading) == (self.relays, self.in_alarm)
        return unswitched and _are_near(reading, self.last, self._tolerance)

    def agree(self, first: Reading, second: Reading) -> bool:
        alike = self._states_after(first) == self._states_after(second)
        return alike and _are_near(first, second, self._tolerance)

    def is_jump(self, reading: Reading) -> bool:
        return self.last is not None and not _are_near(reading, self.last, _JUMP)

    def update(self, reading: Reading) -> None:
        if isinstance(reading, DisplayValue) and isinstance(self.last, DisplayValue):
            self._steps.append(abs(reading.digits - self.last.digits))
        self.relays, self.in_alarm = self._states_after(reading)
        self.last = reading

    @property
    def _tolerance(self) -> float:
        """It follows the signal's usual step, so that noise and ramps need no second reads."""
        return min(_JUMP, max(_QUIET_STEP, 3 * median_low(self._steps)))

    def _states_after(self, reading: Reading) -> tuple[dict[Pair, bool | None], bool | None]:
        if isinstance(reading, str):
            return dict.fromkeys(self.relays), None
        relays = {
            pair: relay_state(reading.digits, pair, self.setup, before)
            for pair, before in self.relays.items()
        }
        return relays, is_in_alarm(reading.digits, self.setup)


def _are_near(first: Reading, second: Reading | None, digits: float) -> bool:
    if isinstance(first, DisplayValue) and isinstance(second, DisplayValue):
        return first.decimals == second.decimals and abs(first.digits - second.digits) <= digits
    return first == second


class Channel:
    """One enabled channel. It takes the readings, and publishes the states of its entities."""

    def __init__(
        self,
        device_name: str,
        layout: ChannelLayout,
        reader: RegulatorReader,
        sink: StateSink,
        reporter: Reporter,
    ) -> None:
        self.layout, self.state = layout, ChannelState(layout.pairs)
        self._reader, self._sink, self._reporter = reader, sink, reporter
        self._key, self._request = layout.key(), protocol.measure(layout.number)
        self.alarm = ProblemSensor(sink, f"{self._key}_alarm", "side", "limit")
        self._fault = ProblemSensor(sink, f"{self._key}_fault", "cause")
        self._subject = subject_of(device_name, layout.name)
        self._shown: int | Decimal | str = ""
        """The latest reply as it came, for the message of a fault."""
        self._last_value: str | None = None

    def measurement(self, serial_number: str | None) -> Measurement | None:
        """Return the last reading, if a heater may rely on it, or must be told that it cannot."""
        last, setup, layout = self.state.last, self.state.setup, self.layout
        if last == WRONG_DECIMALS:
            return Measurement(None, layout.unit, layout.device_class)
        if not isinstance(last, DisplayValue) or not can_check_loop(setup):
            return None
        parts = {each.name.lower(): setup.get(each) for each in MEASURING}
        known = parts | {"decimals": last.decimals, "serial_number": serial_number}
        fingerprint = {name: part for name, part in known.items() if part is not None}
        lowest, highest = sorted(scaled(setup[each], last.decimals) for each in SCALE)
        meaning = Meaning(lowest, highest, fingerprint)
        return Measurement(last.physical, layout.unit, layout.device_class, meaning)

    def apply_setup(self, setup: Setup) -> None:
        layout, publish = self.layout, self._sink.state
        if self.state.apply_setup(setup):
            self._reporter.start_over()
        for function in (*(each for pair in layout.pairs for each in pair), *ALARMS):
            publish(key_of(layout.number, function), physical(function, setup))
        if layout.relays:
            for stem, digits_of in (("target", target_of), ("spread", spread_of)):
                digits, decimals = digits_of(layout.pairs, setup), setup.get(Function.DECIMALS)
                value = None if digits is None or decimals is None else scaled(digits, decimals)
                publish(layout.key(stem), value)
        if layout.is_humidifier:
            publish(layout.key("humidifier"), True if setup else None)
        if layout.is_thermostat:
            publish(layout.key("mode"), mode_of(layout.pairs, setup))

    async def measure(self) -> Reading:
        state, seen = self.state, list[Reading]()

        def decode(frame: bytes) -> Reading:
            self._shown = self._request.decode(frame)
            seen.append(state.interpret(self._shown))
            return seen[-1]

        async def read(request: Request[Reading]) -> Reading:
            seen.clear()
            try:
                return await self._reader.link.read_verified(
                    request, state.is_plausible, state.agree
                )
            except DisagreementError:
                # The signal is too noisy for two reads to agree. A false reply is not their median.
                values = [each for each in seen if isinstance(each, DisplayValue)]
                if 2 * len(values) > len(seen):
                    return median_low(values)
                raise

        request = Request(self._request.data, self._request.reply, decode)
        reading = await self._reader.read(self._key, request, read)
        return NO_REPLY if reading is None else reading

    def publish(self, reading: Reading, *, report: bool) -> None:
        is_first = not isinstance(self.state.last, DisplayValue)
        self.state.update(reading)
        self._publish_fault(reading)
        if isinstance(reading, str):
            self._reporter.unknown(self._key)
        elif report or is_first:
            dead_band = scaled(DEAD_BAND_DIGITS, reading.decimals)
            self._reporter.offer(self._key, reading.physical, dead_band)
        self._publish_alarm(reading)
        self._publish_relays()

    def make_unknown(self) -> None:
        self.apply_setup({})
        self._last_value = None
        self._fault.end(None)
        self.alarm.end(None)
        self._reporter.unknown(self._key)
        self._publish_relays()

    def _publish_fault(self, reading: Reading) -> None:
        amount = self.layout.labels.amount
        if isinstance(reading, DisplayValue):
            self._last_value = amount(reading.physical)
            self._fault.end(False)
            return
        shown, decimals = self._shown, self.state.setup.get(Function.DECIMALS, 0)
        if not isinstance(shown, str) and reading != WRONG_DECIMALS:
            shown = amount(scaled(shown, decimals) if isinstance(shown, int) else float(shown))
        message = fault_message(self._subject, reading, str(shown), self._last_value)
        self._fault.begin(message, cause=reading)

    def _publish_alarm(self, reading: Reading) -> None:
        if isinstance(reading, str) or not self.state.in_alarm:
            self.alarm.end(self.state.in_alarm)
            return
        setup = self.state.setup
        is_high = reading.digits > setup.get(Function.ALARM_HIGH, reading.digits)
        limit = scaled(setup[ALARMS[is_high]], reading.decimals)
        message = alarm_message(self._subject, self.layout.labels, reading.physical, limit)
        self.alarm.begin(message, side="high" if is_high else "low", limit=limit)

    def _publish_relays(self) -> None:
        states, layout = self.state.relays, self.layout
        for relay in layout.relays:
            self._sink.state(relay.key, states[relay.pair])
        if layout.is_thermostat:
            self._sink.state(layout.key("action"), action_of(states, self.state.setup))
        elif layout.is_humidifier:
            action = action_of(states, self.state.setup)
            self._sink.state(layout.key("action"), action and HUMIDIFIER_ACTIONS[action])
