"""Whether the sensor sends alarms on RS-485, as it should unless the user has chosen otherwise."""

from collections.abc import Callable, Mapping

import voluptuous as vol

from lab2mqtt.store import StoreSection

from ..entities import OPTIONS
from ..protocol import ALARMS_ON_ANALOG, ALARMS_ON_RS485


class AlarmArming:
    def __init__(
        self,
        codes: Mapping[str, int],
        storage: StoreSection,
        show: Callable[[bool], None],
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        self._codes, self._storage = codes, storage
        self._show, self._set_problem = show, set_problem
        self._choice: str | None = None
        self._assumed = False
        self.recall_choice()

    @property
    def armed(self) -> bool:
        code = self._codes.get("alarm_output")
        return self._assumed if code is None else bool(code & ALARMS_ON_RS485)

    @property
    def wanted(self) -> bool:
        """A unit that cannot tell its `alarm_output` may have lost it at any time."""
        return not (self._declined or self._codes.get("alarm_output", 0) & ALARMS_ON_RS485)

    @property
    def armed_code(self) -> int:
        """The `alarm_output` that arms it, and takes no alarms from the analog output."""
        shows_alarms = self._codes.get("analog_behavior", 0) != 0
        return self._codes.get("alarm_output", ALARMS_ON_ANALOG * shows_alarms) | ALARMS_ON_RS485

    @property
    def _declined(self) -> bool:
        return self._choice in ("off", "analog")

    def changed(self) -> None:
        self._show(self.armed)
        if self.armed:
            self._set_problem("alarms_disarmed", None)
        elif self._declined:
            explanation = f"alarm_output is {self._choice}, so no shock is reported"
            self._set_problem("alarms_disarmed", explanation)

    def acknowledged(self) -> None:
        """For a unit that cannot tell its `alarm_output`."""
        self._assumed = True
        self.changed()

    def refused(self) -> None:
        self._set_problem("alarms_disarmed", "it does not let its alarms be switched on")

    def choose(self, alarm_output: str | None) -> None:
        """None leaves it to the bridge again."""
        self._choice = alarm_output
        self.changed()

    def save_choice(self) -> None:
        self._storage.set("alarm_output", self._choice, within=0)

    def recall_choice(self) -> None:
        self._choice = self._storage.get("alarm_output", vol.In(OPTIONS["alarm_output"]))
