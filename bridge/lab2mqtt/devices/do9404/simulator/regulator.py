"""A simulated Delta Ohm DO 9404, written from its datasheet alone."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from random import Random
from typing import Any

from lab2mqtt.simulation.instrument import Clock, Instrument, ParsedRequest, Reply
from lab2mqtt.simulation.threads import on_loop

from . import records
from .channel import (
    BLANK_SETUP,
    CURRENT,
    HIGHEST_DISPLAY,
    HIGHEST_SIGNAL,
    HUMIDITY_SETUP,
    LOWEST_DISPLAY,
    STEPS_PER_UNIT,
    WORKED_SETUP,
    Setup,
)
from .physics import Chamber, Plant
from .records import ETX, PARAMETER, STX, RegulatorOptions

BAUD_RATES = (9600, 4800, 2400, 1200, 600, 300)
ACK = b"\x06"
MAX_RECORD = 64
LATENCY = 0.005  # not in the datasheet
STEP_TIME = 0.5
MAX_STEPS = 7200  # after a long pause only the last hour is simulated
IDENTITY = {"AA": "DO 9404", "AC": "DELTA OHM", "AD": "V01 R02", "AE": "15/03/05"}
CHANNEL_RELAYS = {1: (1, 2), 2: (4, 5)}
ALARM_RELAY = 3


class Regulator(Instrument):
    """A simulated DO 9404 regulator, with two channels and five relays.

    Commands are named as on the wire, such as "M1" or "C1F07", for reads and writes alike. Other
    keywords are RegulatorOptions. With no `chamber` it reads a steady 21.5 °C and 50.0 %.
    """

    refusal = b"\x15"

    def __init__(
        self,
        channel_1: Setup = WORKED_SETUP,
        channel_2: Setup = HUMIDITY_SETUP,
        *,
        chamber: Chamber | None = None,
        baud_rate: int | None = None,
        serial_number: str = "123456",
        clock: Clock = time.monotonic,
        **options: Any,
    ) -> None:
        super().__init__(baud_rate_is_set=baud_rate is not None, clock=clock)
        self.options = RegulatorOptions(**options)
        self.setups = {1: channel_1, 2: channel_2}
        self.chamber = chamber or Chamber(alive=False)
        self.serial_number = serial_number
        self.in_menu = False
        self.shows_signal = False  # an arrow key has switched the display to V or mA
        self.resets = 0
        self._baud_rate = baud_rate or BAUD_RATES[0]
        self._pinned: dict[int, float] = {}
        self._plants: dict[int, Plant] = {}
        self._forced_errors: dict[int, str | None] = {}
        self._relays = dict.fromkeys(range(1, 6), False)
        self._written: set[str] = set()
        self._pending = b""
        self._restarting_until = float("-inf")
        self._simulated_until = clock()
        self._switch_relays()

    @property
    def baud_rate(self) -> int:
        return self._baud_rate

    @property
    @on_loop
    def relays(self) -> dict[int, bool]:
        """Whether RL1, RL2, RL4 and RL5 are closed, and whether RL3 signals an alarm."""
        self._advance()
        return dict(self._relays)

    @property
    def alarm_contact_closed(self) -> bool:
        return self.relays[ALARM_RELAY] == (self.options.alarm_contact == "closes")

    def parameter(self, channel: int, number: int) -> int:
        return self.setups[channel].parameter(number)

    @on_loop
    def value(self, channel: int) -> float | str:
        """What the display shows: a number, or an error code."""
        self._advance()
        shown = self._display(channel)
        return shown if isinstance(shown, str) else shown / 10.0 ** self.setups[channel].decimals

    # Steering

    @on_loop
    def pin(self, channel: int, value: float) -> None:
        """Hold the signal where the present scale shows this value."""
        setup = self.setups[channel]
        self.pin_signal(channel, setup.signal_at(value * 10**setup.decimals))

    @on_loop
    def pin_signal(self, channel: int, signal: float) -> None:
        """Hold the signal at so many V or mA."""
        with self._changing():
            self._pinned[channel] = signal

    @on_loop
    def attach(self, channel: int, plant: Plant) -> None:
        """Measure a plant in place of the chamber, with a transmitter that fits the scale."""
        with self._changing():
            self._plants[channel] = plant

    def break_loop(self, channel: int) -> None:
        self.pin_signal(channel, 0.0)

    @on_loop
    def unpin(self, channel: int) -> None:
        """Measure the chamber again, which also mends a broken loop."""
        with self._changing():
            self._pinned.pop(channel, None)

    @on_loop
    def show_error(self, channel: int, code: str | None) -> None:
        """Show a code such as "E4" in place of the measurement, until it is set to None."""
        with self._changing():
            self._forced_errors[channel] = code

    @on_loop
    def set_parameter(self, channel: int, number: int, value: int) -> None:
        """Change a parameter behind the host's back, valid or not."""
        with self._changing():
            self.setups[channel] = self.setups[channel].with_parameter(number, value)

    @on_loop
    def enter_menu(self) -> None:
        """Someone starts programming at the keypad: the port is silent and the relays drop."""
        with self._changing():
            self.in_menu = True

    @on_loop
    def leave_menu(self) -> None:
        with self._changing():
            self.in_menu = False

    def fit_baud_rate(self, baud_rate: int) -> None:
        if baud_rate not in BAUD_RATES:
            raise ValueError(f"a DO 9404 runs at one of {BAUD_RATES} baud, not {baud_rate}")
        self._baud_rate = baud_rate

    # The protocol

    def _parse(self, data: bytes) -> Iterator[ParsedRequest]:
        if self.in_menu or self.clock() < self._restarting_until:
            self._pending = b""
            return
        *frames, rest = (self._pending + data).split(ETX)
        self._pending = rest[-MAX_RECORD:]
        for frame in frames:
            _, started, record = frame.rpartition(STX)
            if started:
                yield records.decode(record.decode("latin-1"))

    def _acknowledgement(self, request: ParsedRequest) -> bytes:
        return ACK

    def _execute(self, request: ParsedRequest) -> Reply:
        self._advance()
        command = str(request.command)
        data = self.refusal if self.options.unknown_requests == "refused" else b""
        if not command.startswith(records.UNSUPPORTED[self.options.unsupported]):
            if request.is_write:
                data = ACK if self._write(command, str(request.value)) else self.refusal
            elif (record := self._read(command)) is not None:
                data = STX + record.encode("latin-1") + ETX
        if request.is_write and data == ACK:
            self._written.add(command)
        return Reply(command, records.with_strays(data, self.options), LATENCY)

    def _misheard(self, request: ParsedRequest, rng: Random) -> ParsedRequest | None:
        text = str(request.value)
        if not (
            request.is_write and PARAMETER.fullmatch(str(request.command)) and text[-1].isdigit()
        ):
            return None
        return replace(request, value=text[:-1] + rng.choice("0123456789".replace(text[-1], "")))

    def _read(self, command: str) -> str | None:
        if command == "AF":
            style = self.options.serial_reply
            blank = None if command in self._written else records.BLANK_SERIAL_NUMBERS.get(style)
            return ("" if style == "bare" else command) + (blank or self.serial_number)
        if command in ("M1", "M2"):
            prefix = f"{command}:" if self.options.measurement_format == "prefixed" else ""
            return prefix + self._format_measurement(int(command[1]))
        if command in ("1", "2"):
            return " ".join(self._format_parameter(int(command), n) for n in range(1, 13))
        if parameter := PARAMETER.fullmatch(command):
            return self._format_parameter(int(parameter[2]), int(parameter[3]))
        return IDENTITY.get(command)

    def _write(self, command: str, text: str) -> bool:
        if command == "RESET":
            self._reset()
            return True
        if command == "AF":
            valid = len(text) == len(self.serial_number) and text.isascii() and text.isprintable()
            self.serial_number = text if valid else self.serial_number
            return valid
        channel, number = int(command[1]), int(command[3:])
        setup = self.setups[channel]
        value = records.parse_value(number, text, self.options)
        if value is None or value not in setup.allowed(number):
            return False
        # A set-up that is already broken takes any step, or it could never be mended.
        breaks = setup.with_parameter(number, value).error and not setup.error
        if breaks and self.options.invalid_writes == "refused":
            return False
        self.set_parameter(channel, number, value)
        return True

    def _format_parameter(self, channel: int, number: int) -> str:
        name, options = f"C{channel}F{number:02}", self.options
        text = records.parameter_text(self.setups[channel], number, options)
        if (
            name.startswith(records.UNPROGRAMMED[options.unprogrammed])
            and name not in self._written
        ):
            text = "255" if number <= 2 else "65535"  # an erased byte, or two
        return name + records.SEPARATORS[options.separator] + text

    def _format_measurement(self, channel: int) -> str:
        setup, shown = self.setups[channel], self._display(channel)
        if isinstance(shown, str):
            return shown
        decimals = setup.decimals
        if self.shows_signal and self.options.measures_shown_signal:
            decimals = records.signal_decimals(setup)
            shown = round(self._signal(channel) * 10**decimals)
        return records.measurement_text(shown, decimals, self.options)

    # The regulator

    def _reset(self) -> None:
        self.resets += 1
        if self.options.reset == "erases":
            self.setups = {1: BLANK_SETUP, 2: BLANK_SETUP}
        self._power_changed()

    def _power_changed(self) -> None:
        with self._changing():
            self.in_menu = self.shows_signal = False
            self._pending = b""
            self._restarting_until = self.clock() + self.options.restart_time
            self._relays = dict.fromkeys(self._relays, False)

    def _signal(self, channel: int) -> float:
        if channel in self._pinned:
            return self._pinned[channel]
        if plant := self._plants.get(channel):
            setup = self.setups[channel]
            return setup.signal_at(plant.probe * 10**setup.decimals)
        share = self.chamber.transmitter_share(channel)
        return 4 + 16 * share if self.setups[channel].input == CURRENT else 10 * share

    def _display(self, channel: int) -> int | str:
        setup, signal = self.setups[channel], self._signal(channel)
        is_blank = channel == 2 and self.options.unprogrammed == "channel_2"
        if is_blank and sum(each.startswith("C2") for each in self._written) < len(setup):
            return "OFL"
        if error := self._forced_errors.get(channel) or setup.error:
            return error
        if not 0 <= round(signal * STEPS_PER_UNIT[setup.input]) <= HIGHEST_SIGNAL[setup.input]:
            return "E2"
        digits = setup.digits_at(signal)
        if digits < LOWEST_DISPLAY:
            return "-OFL"
        return "OFL" if digits > HIGHEST_DISPLAY else digits

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Simulate up to the present before a change, and switch the relays after it."""
        self._advance()
        yield
        self._switch_relays()

    def _advance(self) -> None:
        steps = int((self.clock() - self._simulated_until) / STEP_TIME)
        self._simulated_until += steps * STEP_TIME
        for _ in range(min(steps, MAX_STEPS) if self.chamber.alive or self._plants else 0):
            if self.chamber.alive:
                self.chamber.step(STEP_TIME, self._relays)
            for plant in self._plants.values():
                plant.step(STEP_TIME)
            self._switch_relays()
        self._switch_relays()

    def _switch_relays(self) -> None:
        relays = dict.fromkeys(self._relays, False)
        for channel, (first, second) in CHANNEL_RELAYS.items():
            setup, shown = self.setups[channel], self._display(channel)
            if self.powered and not self.in_menu and isinstance(shown, int):
                relays[first] = self._contact(first, shown, setup.first_close, setup.first_open)
                relays[second] = self._contact(second, shown, setup.second_close, setup.second_open)
                relays[ALARM_RELAY] |= not setup.alarm_low <= shown <= setup.alarm_high
        self._relays = relays

    def _contact(self, relay: int, shown: int, close_at: int, open_at: int) -> bool:
        equal_points = self.options.equal_points
        if close_at == open_at and equal_points == "open":
            return False
        heats = equal_points == "heating" if close_at == open_at else close_at < open_at
        direction = -1 if heats else 1
        margin = 0 if self.options.switches_at_point else 1
        if direction * (shown - close_at) >= margin:
            return True
        return self._relays[relay] and direction * (open_at - shown) < margin
