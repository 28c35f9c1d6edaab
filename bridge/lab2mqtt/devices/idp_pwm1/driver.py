"""The IDP-PWM1 dimmer's driver."""

import asyncio
import logging
from collections.abc import Sequence

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.actions import Result, action
from lab2mqtt.devices.driver import Driver, Settings, Surroundings, outcome_of_writing
from lab2mqtt.devices.options import DeviceOptions
from lab2mqtt.devices.transaction import Step, write_all
from lab2mqtt.entities import Entity
from lab2mqtt.errors import BridgeError, GarbledReplyError, NoReplyError
from lab2mqtt.fields import ByteList, Choice, Parameter, whole_number

from . import failsafe
from .baud_rate import Mover, move_line
from .entities import OUTPUTS, READINGS, SETTINGS, code_of, physical
from .output import Output
from .profile import PROFILE
from .protocol import MEMORY_SIZE, Requests
from .storing import Storing
from .user_memory import UserMemory
from .wear import Wear

_SETTINGS_CHECK = 30.0
_CELL = Parameter(whole_number(range(MEMORY_SIZE)))
_LOG = logging.getLogger(__name__)


class Dimmer(Driver):
    profile = PROFILE
    settings = SETTINGS

    def __init__(self, options: DeviceOptions, surroundings: Surroundings) -> None:
        super().__init__(options, surroundings)
        self._requests = Requests(options.address or 0)
        self._wear = Wear(self.memory, self.outlet)
        self._storing = Storing(self.link, self._requests, self._wear)
        self._output = Output(self, self._requests, self._storing, self._wear)
        self._user_memory = UserMemory(self.link, self._requests, self._wear)
        self._mover = Mover(self, self._requests, self._wear)
        self._failsafe = 0 if self.passive else options.extra["failsafe"]
        self._clock = asyncio.get_running_loop().time
        self._codes: dict[str, int] = {}
        self._settings_read_at = 0.0

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return Requests(address).versions()

    def entities(self) -> Sequence[Entity]:
        return (OUTPUTS[self._output.load.kind], *READINGS, *(each.entity() for each in SETTINGS))

    def start(self) -> None:
        super().start()
        self._wear.show()
        if not self.passive:
            self.tasks.spawn(f"storing {self.id}'s level", self._output.keeper.run())
        if self._failsafe:
            output, audience = self._output, self.surroundings.audience
            guard = failsafe.guard(
                self.id, self._failsafe, audience, lambda: output.level != 0, output.switch_off
            )
            self.tasks.spawn(f"{self.id}'s failsafe", guard)

    async def wind_down(self, *, leaving: bool) -> None:
        self._output.hurry()
        if self._failsafe and leaving:
            try:
                await self._output.switch_off()
            except BridgeError as error:
                _LOG.warning("%s: the failsafe cannot switch off: %s", self.id, error)
        await super().wind_down(leaving=leaving)
        if not self.passive:
            await self._output.keeper.store_if_due()

    # Watching

    async def probe(self) -> None:
        request = self._requests.versions()
        try:
            try:
                versions = await self.link.probe(request)
            except GarbledReplyError:  # perhaps the one #NOK after binary traffic
                versions = await self.link.probe(request)
        except NoReplyError:
            if not self._mover.stray_rate:
                raise
            await self._mover.fetch(self.link)
            versions = await self.link.probe(request)
        self._mover.is_home()
        if versions != self.versions:
            self.versions = versions
            self.describe()

    async def recover(self) -> None:
        await self.read_settings()

    async def poll(self) -> None:
        await self._output.look()
        if self._output.restarted or self._clock() - self._settings_read_at >= _SETTINGS_CHECK:
            await self.read_settings()
            self._output.restarted = False

    def availability_changed(self) -> None:
        super().availability_changed()
        self._output.keeper.look_again()

    # Commands and settings

    def set(self, key: str, payload: str) -> None:
        if key == "output":
            self._output.command(self._output.load.parse(payload))
        else:
            super().set(key, payload)

    async def read_settings(self) -> Settings:
        for key in (each.key for each in SETTINGS):
            self._adopt(key, await self.link.read(self._requests.read(key), self._codes.get(key)))
        self._settings_read_at = self._clock()
        return self._as_settings()

    async def read_info(self) -> Result:
        return {
            **await self.link.read(self._requests.versions(), self.versions),
            "address": self._requests.address,
            "baud_rate": self.link.line.connection.baud_rate,
            "storing": await self._storing.read(),
            "stored_level": self._output.keeper.stored,
        }

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        before = await self.read_settings()
        steps = [Step(key, self._codes[key], code_of(value)) for key, value in wanted.items()]
        steps = [step for step in steps if step.old != step.new]
        unsaved = {*self.memory.get("unsaved", [str], []), *(step.key for step in steps)}
        self.memory.set("unsaved", sorted(unsaved) or None)
        await self._output.check_flag()
        # Tried with storing off first: a delay that cuts the dimmer off must not outlast a restart.
        await write_all(steps, self._write, physical)
        if save and (to_save := unsaved & wanted.keys()):
            self._wear.add(flag=2, other=len(to_save))
            async with self._storing.switched_on():
                for key in to_save:
                    order = self._requests.write(key, self._codes[key])
                    await self._storing.write_again(order, key)
            self.memory.set("unsaved", sorted(unsaved - to_save) or None)
        return outcome_of_writing(before, self._as_settings())

    async def _write(self, key: str, code: int) -> None:
        order, check = self._requests.write(key, code), self._requests.read(key)
        await self.link.write(order, check, code, key, refusals=1)
        self._adopt(key, code)

    def _adopt(self, key: str, code: int) -> None:
        self._codes[key] = code
        self.outlet.state(key, physical(key, code))

    def _as_settings(self) -> Settings:
        return {key: physical(key, code) for key, code in self._codes.items()}

    # Actions

    @action(
        exclusive=False, address=_CELL, length=Parameter(whole_number(range(1, MEMORY_SIZE + 1)), 1)
    )
    async def read_memory(self, address: int, length: int) -> Result:
        return {"address": address, "bytes": await self._user_memory.read(address, length)}

    @action(exclusive=False, address=_CELL, bytes=Parameter(ByteList(MEMORY_SIZE)))
    async def write_memory(self, address: int, **content: list[int]) -> Result:
        written = await self._user_memory.write(address, content["bytes"])
        return {"address": address, **content, "written": written}

    @action(
        risk="changes the speed of the port and of every dimmer on it",
        exclusive=False,
        baud_rate=Parameter(Choice(tuple(sorted(PROFILE.baud_rates)))),
    )
    async def set_baud_rate(self, baud_rate: int) -> Result:
        self.link.require_online()
        dimmers = [each for each in self.surroundings.neighbours() if isinstance(each, Dimmer)]
        if baud_rate != self.link.line.connection.baud_rate:
            await move_line(self, [each._mover for each in dimmers], baud_rate)
        return {"baud_rate": baud_rate, "devices": [each.id for each in dimmers]}
