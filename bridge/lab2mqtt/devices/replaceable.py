"""What a driver needs so that a spare can take the place of its unit in one step."""

import asyncio
from abc import abstractmethod

from lab2mqtt.entities import LONGEST_STATE
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.fields import Parameter, check_arguments, whole_number
from lab2mqtt.tasks import wait_for_event

from .actions import CONFIRM, Result, action
from .driver import Driver, DriverContext, Settings
from .profile import DeviceOptions
from .remembered import RememberedSettings

SETTINGS_DIFFER = "settings_differ"
_MESSAGE = "The unit has other settings than before: {}. Use restore_settings or keep_settings."
_ONLINE_TIMEOUT = 10.0
_ANY_ADDRESS = range(127)


class ReplaceableDriver(Driver):
    """A driver that remembers its unit's settings, and can restore them to another unit."""

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        self.remembered = RememberedSettings(self.storage, self.profile.name)

    def settings_to_restore(self) -> Settings:
        if not self.remembered.saved:
            raise ConflictError(f"The bridge remembers no settings of {self.id} yet.")
        parameters = {each.key: Parameter(each.field, None) for each in self.settings}
        return check_arguments(parameters, self.remembered.saved, "remembered setting")

    @abstractmethod
    async def restore(self, *, confirm: bool) -> Result:
        """Write and save the remembered settings. The caller has the link."""

    @abstractmethod
    async def keep(self) -> Settings:
        """Read the unit's settings, remember them, and return them. The caller has the link."""

    @action(confirm=CONFIRM)
    async def restore_settings(self, confirm: bool) -> Result:
        return await self.restore(confirm=confirm)

    @action()
    async def keep_settings(self) -> Result:
        return {"settings": await self.keep()}


class AdoptingDriver(ReplaceableDriver):
    """The driver of a unit that has no serial number, and that a new unit replaces on a bus.

    Only its settings show that it was replaced, and a new unit may first have to be fetched from
    its factory address or baud rate.
    """

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        self._came_online = asyncio.Event()

    @abstractmethod
    def known_settings(self) -> Settings:
        """Return the unit's settings as they were last read."""

    @abstractmethod
    async def take_over(self, from_address: int) -> None:
        """Find a new unit, and make it answer where this device is expected."""

    def availability_changed(self) -> None:
        super().availability_changed()
        if self.link.online:
            self._came_online.set()

    def compare_settings(self) -> None:
        """Raise or end the problem `settings_differ`. Call this after reading the settings."""
        found = self.known_settings()
        self.remembered.fill_gaps(found)
        differing = self.remembered.differing(found)
        self.update_problem(SETTINGS_DIFFER, self._explain(differing, found) if differing else None)

    async def restore(self, *, confirm: bool) -> Result:
        result = await self.write_settings(self.settings_to_restore(), save=True, confirm=confirm)
        self.compare_settings()
        return result

    async def keep(self) -> Settings:
        settings = await self.read_settings()
        found = self.known_settings()
        self.remembered.note_saved({key: found[key] for key in self.remembered.differing(found)})
        self.compare_settings()
        return settings

    @action(
        risk="sets a new unit up to replace this device, and switches a dimmer off",
        exclusive=False,
        from_address=Parameter(whole_number(_ANY_ADDRESS), 0),
    )
    async def adopt(self, from_address: int) -> Result:
        link = self.link
        async with link.command(force=True):
            if link.online:
                raise ConflictError(
                    f"{self.id} is online, so there is no unit to adopt. If you have replaced it, "
                    "restore_settings gives the new unit the old settings."
                )
            self._came_online.clear()
            try:
                await self.take_over(from_address)
                result = await self._restore_to_adopted_unit()
            finally:
                link.request_resync()
        await wait_for_event(self._came_online, _ONLINE_TIMEOUT)
        return result

    async def _restore_to_adopted_unit(self) -> Result:
        try:
            if self.remembered.saved:
                return await self.restore(confirm=True)
            return {"settings": await self.read_settings(), "changed": []}
        except BridgeError as error:
            raise type(error)(
                f"The new unit answers as {self.id} now, but its settings were not restored: "
                f"{error}. Try restore_settings."
            ) from error

    def _explain(self, keys: list[str], found: Settings) -> str:
        names, changes = [], []
        for setting in (each for each in self.settings if each.key in keys):
            names.append(f"“{setting.name.partition(' (')[0]}”")
            now, before = (
                _with_unit(each[setting.key], setting.entity().unit)
                for each in (found, self.remembered.saved)
            )
            changes.append(f"{names[-1]} is {now} (was {before})")
        in_full = _MESSAGE.format(", ".join(changes))
        return in_full if len(in_full) <= LONGEST_STATE else _MESSAGE.format(", ".join(names))


def _with_unit(value: str | float, unit: str | None) -> str:
    return value if isinstance(value, str) else f"{value:g} {unit or ''}".strip()
