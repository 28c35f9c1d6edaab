"""Moves the dimmer's output: the latest command wins, and fades give way to it at once."""

import asyncio
from contextlib import suppress

import voluptuous as vol

from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.link import Preempted
from lab2mqtt.errors import NoReplyError
from lab2mqtt.tasks import wait_for_event

from .keeper import Keeper
from .loads import Load, Order
from .protocol import Requests
from .storing import Storing
from .wear import Wear

FADE_STEP = 0.02
_PERCENTAGE_WAIT = 0.25
"""Home Assistant sends a fan ON just before its percentage."""
_STATE_INTERVAL_IN_A_FADE = 1.0
_FLAG_CHECK_STEPS = 10


class Output:
    def __init__(self, driver: Driver, requests: Requests, storing: Storing, wear: Wear) -> None:
        extra = driver.options.extra
        self.load = Load(extra["load"], extra["min_level"], extra["max_level"])
        self.keeper = Keeper(driver, storing, wear, self._store)
        self.level: int | None = None
        self.restarted = False
        self._driver, self._link = driver, driver.link
        self._requests, self._storing, self._wear = requests, storing, wear
        self._clock = asyncio.get_running_loop().time
        self._memory_key = f"{self.load.kind}_setting"
        self._last_on: int = driver.memory.get(
            self._memory_key, vol.All(int, vol.Range(1, self.load.top)), self.load.top
        )
        self._next: Order | None = None
        self._newer = asyncio.Event()
        self._working = False
        self._fading = False
        self._hurried = False
        self._unconfirmed: int | None = None
        self._writes_since_flag_check = 0

    def command(self, order: Order) -> None:
        self._link.require_online()
        if order.setting is None and self._next and self._next.setting:
            order = order._replace(setting=self._next.setting)
        if not self._working:
            self._driver.begin("output", self._work)
            self._working = True
        self._next = order
        self._newer.set()

    def hurry(self) -> None:
        """End a fade on its target now."""
        self._hurried = True

    async def switch_off(self) -> None:
        self._next = None
        self._newer.set()
        async with self._link.command():
            await self._write(0)
            self._arrived(0)

    async def look(self) -> None:
        """Read the level and the storing flag, which both give a restart away."""
        level = await self._link.read(self._requests.read("level"), self.level)
        if level != self.level:
            if self.level is not None and level != self._unconfirmed:
                self._notice_unasked(level)
            self.level = level
            if not self._fading:
                self._remember(self.load.setting_of(level, self._last_on))
            self._show()
        self._unconfirmed = None
        if not self._fading:
            self.keeper.level_is(level)
        if not self._driver.passive:
            await self.check_flag()

    def _notice_unasked(self, level: int) -> None:
        self._driver.outlet.warn(
            f"the dimmer seems to have restarted: its level went from {self.level} to {level}"
        )
        self.keeper.found_unasked(level)
        self.restarted = True

    async def check_flag(self) -> None:
        if await self._storing.read():
            self.restarted = True
            async with self._link.undisturbed():
                self._wear.add(other=self._writes_since_flag_check)
                self._writes_since_flag_check = 0
                self.keeper.found_storing(await self._link.read(self._requests.read("level")))
                await self._storing.switch_off()
        self._writes_since_flag_check = 0

    async def _work(self) -> None:
        try:
            while self._next:
                await self._driver.reporting_errors("output", self._carry_out_next)
        finally:
            self._working, self._next = False, None

    async def _carry_out_next(self) -> None:
        assert self._next
        (setting, transition), self._next = self._next, None
        self._newer.clear()
        if setting is None:
            if self.load.kind == "fan" and await wait_for_event(self._newer, _PERCENTAGE_WAIT):
                return
            setting = self._last_on
        try:
            if transition:
                await self._fade(setting, transition)
            await self._go_to(setting)
        finally:
            if self._fading and not self._next:
                self._fading = False
                self._show()

    async def _go_to(self, setting: int) -> None:
        if self._newer.is_set():
            return
        async with self._link.command():
            if not self._newer.is_set():
                # After an unnoticed restart, this level would be stored, and come back unasked.
                if setting and self._driver.options.extra["power_on"] == "off":
                    await self.check_flag()
                await self._write(self.load.level_of(setting))
                self._arrived(setting)

    async def _fade(self, setting: int, seconds: float) -> None:
        self._fading = True
        self.keeper.level_is(None)
        self._remember(setting)
        async with self._link.command():
            await self.check_flag()
        origin, target = self.level or 0, self.load.level_of(setting)
        # Below min_level the load may stall or flicker.
        first, last = origin or self.load.min_level, target or min(self.load.min_level, origin)
        began = shown = self._clock()
        while origin != target and not self._hurried:
            elapsed = self._clock() - began
            if await wait_for_event(self._newer, FADE_STEP - elapsed % FADE_STEP):
                return
            if (share := (self._clock() - began) / seconds) >= 1:
                return
            await self._step(round(first + share * (last - first)))
            if self._clock() - shown >= _STATE_INTERVAL_IN_A_FADE:
                shown = self._clock()
                self._show()

    async def _step(self, level: int) -> None:
        """A step queues with the polls, and one that is lost is not worth repeating."""
        self._link.require_online()
        if level != self.level:
            with suppress(Preempted, NoReplyError):
                async with self._link.background():
                    unsure = self._storing.may_be_on or self._link.interrupted
                    if unsure or self._writes_since_flag_check >= _FLAG_CHECK_STEPS:
                        await self.check_flag()
                    if self._newer.is_set():
                        return
                    self._unconfirmed = level
                    self._writes_since_flag_check += 1
                    if await self._link.ask(self._requests.write("level", level)):
                        self.level = level

    async def _write(self, level: int) -> None:
        if self._storing.may_be_on and level:
            await self.check_flag()
        self._unconfirmed = level
        self._writes_since_flag_check += 1
        order, check = self._requests.write("level", level), self._requests.read("level")
        await self._link.write(order, check, level, "level", trust_acknowledgement=True, refusals=1)
        self.level = level

    async def _store(self, level: int) -> None:
        """For the keeper. After a restart just now, this write would move the output."""
        if await self._link.read(self._requests.read("level"), level) != level:
            self._link.distrust()
            raise NoReplyError("the level has changed meanwhile")
        await self._storing.write_again(self._requests.write("level", level), "level")

    def _arrived(self, setting: int) -> None:
        self._fading = False
        self._remember(setting)
        self._show()
        self.keeper.level_is(self.level, commanded=True)

    def _remember(self, setting: int) -> None:
        if setting:
            self._last_on = setting
            # A thermostat may change a heater every minute, and a heater has no bare ON.
            within = 600 if self.load.kind == "heater" else 1
            self._driver.memory.set(self._memory_key, setting, within)

    def _show(self) -> None:
        if self.level is not None:
            setting = self.load.setting_of(self.level, self._last_on)
            self._driver.outlet.state("output", self.load.state(setting))
            self._driver.outlet.state("duty_cycle", round(self.level / 2.55, 1))
