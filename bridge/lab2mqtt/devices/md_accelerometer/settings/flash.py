"""The settings that the sensor keeps through a power cut, and how those in use differ."""

from collections.abc import Mapping

import voluptuous as vol

from lab2mqtt.store import Memory

from ..protocol import REGISTERS


class Flash:
    """No command reads the saved settings, so they are noted before the first unsaved write."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._saved: dict[str, int] | None = memory.get("saved_codes", {vol.In(REGISTERS): int})

    def is_behind(self, codes: Mapping[str, int]) -> bool:
        """Whether a power cut would change any of these codes."""
        return self._saved is not None and self._saved != codes

    def about_to_write(self, codes: Mapping[str, int]) -> None:
        if self._saved is None:
            self._note(dict(codes))

    def caught_up(self) -> None:
        """The settings in use are the saved ones."""
        self._note(None)

    def _note(self, saved: dict[str, int] | None) -> None:
        self._saved = saved
        self._memory.set("saved_codes", saved, within=0)
