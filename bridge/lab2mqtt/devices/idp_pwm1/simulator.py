"""A simulated IDP-PWM1, written from its datasheet alone. It shares no code with the driver."""

import random
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from lab2mqtt.simulation.instrument import Clock, Instrument, Options, ParsedRequest, Reply
from lab2mqtt.simulation.threads import History, on_loop

BAUD_RATES = (115200, 57600, 19200, 9600)
MEMORY_SIZE = 240
DELAY_STEP = 10e-6
EEPROM_WRITE_TIME = 0.0028
MAX_PACKET = 64
OK = b"#OK\r"
MALFORMED = "?"  # the name under which a packet that makes no sense is logged

DELIMITER = re.compile(rb"([$\r])")
ADDRESSED = re.compile(rb"(\d{1,5})(?!\d)(.*)", re.DOTALL)
COMMAND = re.compile(rb"([A-Z]+)(\d{1,5})?")

HIGHEST_VALUES = {"PWMW": 255, "FRQW": 34, "DLYW": 255, "SER": 3, "EEA": 239, "EEW": 255}
SETTERS = {"PWMW": "level", "FRQW": "frequency", "DLYW": "delay"}
GETTERS = {"PWMR": "level", "FRQR": "frequency", "DLYR": "delay", "EES": "storing"}
ITEMS = {"versions": "VER", "frequency": "FRQR", "response_delay": "DLYR"}
WRITES = {*HIGHEST_VALUES, "EEON", "EEOFF"}


@dataclass(frozen=True)
class DimmerSettings:
    """A simulated dimmer's settings in the wire's codes: the running ones, or the saved ones."""

    level: int
    frequency: int
    delay: int
    baud_rate: int
    storing: bool


class LevelChange(NamedTuple):
    """An entry in a simulated dimmer's history: the output's new level, and when it was set."""

    time: float
    level: int


@dataclass
class DimmerOptions(Options):
    """How a simulated dimmer behaves where its datasheet is silent."""

    flag_writes_eeprom: bool = True
    flag_survives_power_cut: bool = True
    stray_dollar_spoils_request: bool = True
    adapter_turnaround: float = 0.0  # seconds; a reply that comes sooner is lost
    unsupported: Literal["nothing", "versions", "frequency", "response_delay"] = "nothing"


class Dimmer(Instrument):
    """A simulated IDP-PWM1 dimmer, which also counts the writes to its EEPROM.

    Commands are named as on the wire, such as "PWMW". Other keywords are DimmerOptions. `exchange`
    needs no wire, and `clock` only stamps the records. With no `baud_rate` the dimmer takes its
    wire's, which by default is the factory's 115200.
    """

    refusal = b"#NOK\r"

    def __init__(
        self,
        address: int = 0,
        *,
        level: int = 255,
        frequency: int = 10,
        delay: int = 255,
        baud_rate: int | None = None,
        storing: bool = True,
        version: str = "1010",
        clock: Clock = time.monotonic,
        **options: Any,
    ) -> None:
        super().__init__(baud_rate_is_set=baud_rate is not None, clock=clock)
        self.options = DimmerOptions(**options)
        self.address = address
        self.version = version
        self.settings = DimmerSettings(level, frequency, delay, baud_rate or BAUD_RATES[0], storing)
        self.saved = self.settings
        self.memory = bytearray(b"\xff" * MEMORY_SIZE)
        self.pointer = 0
        # By the name of a setting, or by an address in user memory.
        self.cell_writes: Counter[str | int] = Counter(dict.fromkeys(vars(self.settings), 0))
        self.eeprom_writes = 0
        self.history = History([LevelChange(clock(), level)])  # each change of the output
        self._packet: bytes | None = None
        self._spoiled = False

    @property
    def baud_rate(self) -> int:
        return self.settings.baud_rate

    @property
    def level(self) -> int:
        """The duty cycle at the output."""
        return self.settings.level if self.powered else 0

    @property
    def levels(self) -> list[int]:
        """Each level the output has had, starting with the first."""
        return [each.level for each in self.history]

    @on_loop
    def configure(self, /, *, save: bool = False, **settings: Any) -> None:
        """Change settings behind the host's back, counting no EEPROM write."""
        self._apply(replace(self.settings, **settings))
        if save:
            self.saved = replace(self.saved, **settings)

    def fit_baud_rate(self, baud_rate: int) -> None:
        if baud_rate not in BAUD_RATES:
            raise ValueError(f"a dimmer runs at one of {BAUD_RATES} baud, not {baud_rate}")
        self.configure(baud_rate=baud_rate, save=True)

    def overhear(self, data: bytes) -> None:
        if self.on_air and (self._packet is not None or b"$" in data):
            list(self._parse(data))

    def _parse(self, data: bytes) -> Iterator[ParsedRequest]:
        for piece in DELIMITER.split(data):
            if piece == b"$":
                unfinished = self._packet is not None
                self._spoiled = unfinished and self.options.stray_dollar_spoils_request
                self._packet = b""
            elif self._packet is None:
                continue
            elif piece == b"\r":
                packet, self._packet = self._packet, None
                if request := self._decode(packet):
                    yield request
            else:
                self._packet = (self._packet + piece.replace(b" ", b""))[:MAX_PACKET]

    def _decode(self, packet: bytes) -> ParsedRequest | None:
        addressed = ADDRESSED.fullmatch(packet)
        if not addressed or int(addressed[1]) != self.address:
            return None
        command = COMMAND.fullmatch(addressed[2])
        if self._spoiled or not command:
            return ParsedRequest(MALFORMED, addressed[2].decode("latin-1"))
        name = command[1].decode()
        return ParsedRequest(name, int(command[2]) if command[2] else None, name in WRITES)

    def _misheard(self, request: ParsedRequest, rng: random.Random) -> ParsedRequest | None:
        """One digit of a level turns into another."""
        if request.command != "PWMW" or request.value is None:
            return None
        digits = list(str(request.value))
        place = rng.randrange(len(digits))
        digits[place] = rng.choice([each for each in "0123456789" if each != digits[place]])
        return replace(request, value=int("".join(digits)))

    def _acknowledgement(self, request: ParsedRequest) -> bytes:
        return OK

    def _execute(self, request: ParsedRequest) -> Reply:
        command, value = str(request.command), request.value
        writes_before = self.eeprom_writes
        if command in HIGHEST_VALUES:
            valid = isinstance(value, int) and value <= HIGHEST_VALUES[command]
            data = self._write(command, int(value or 0)) if valid else self.refusal
        else:
            data = self._do(command) if value is None else self.refusal
        delay = self.settings.delay * DELAY_STEP
        if delay < self.options.adapter_turnaround:
            data = b""
        return Reply(
            command, data, delay + (self.eeprom_writes - writes_before) * EEPROM_WRITE_TIME
        )

    def _write(self, command: str, value: int) -> bytes:
        if command == "EEA":
            self.pointer = value
        elif command == "EEW":
            self.memory[self.pointer] = value
            self._wear(self.pointer)
        elif command == "SER":
            self._set("baud_rate", BAUD_RATES[value])
        else:
            self._set(SETTERS[command], value)
        return OK

    def _do(self, command: str) -> bytes:
        if command == ITEMS.get(self.options.unsupported):
            return self.refusal
        if command in GETTERS:
            return b"#%d\r" % getattr(self.settings, GETTERS[command])
        if command == "EER":
            return b"#%d\r" % self.memory[self.pointer]
        if command == "VER":
            return b"#%s\r" % self.version.encode()
        if command not in ("EEON", "EEOFF"):
            return self.refusal
        self.configure(storing=command == "EEON", save=True)
        if self.options.flag_writes_eeprom:
            self._wear("storing")
        return OK

    def _set(self, setting: str, value: int) -> None:
        self.configure(save=self.settings.storing, **{setting: value})
        if self.settings.storing:
            self._wear(setting)

    def _wear(self, cell: str | int) -> None:
        self.cell_writes[cell] += 1
        self.eeprom_writes += 1

    def _apply(self, settings: DimmerSettings) -> None:
        self.settings = settings
        if self.level != self.history[-1].level:
            self.history.add(LevelChange(self.clock(), self.level))

    def _power_changed(self) -> None:
        self._packet, self.pointer = None, 0
        if not self.options.flag_survives_power_cut:
            self.saved = replace(self.saved, storing=True)
        self._apply(self.saved)
