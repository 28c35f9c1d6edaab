"""What `doctor` has found, and its wording."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

import click

from lab2mqtt import __version__
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.devices.examining import Examination, Finding, counted
from lab2mqtt.devices.profile import DeviceOptions

from ..live.view import printable

HEADING = "lab2mqtt doctor"
_COLOURS = {"ok": "green", "note": "cyan", "warning": "yellow", "fault": "red"}
_SEVERITY_WIDTH = max(map(len, _COLOURS))
_NARROWEST_TEXT = 24


@dataclass
class DoctorReport:
    """The findings and readings of `lab2mqtt doctor` for one unit, and their layout as text."""

    options: DeviceOptions
    baud_rate: int
    examination: Examination
    findings: list[Finding] = field(default_factory=list)
    readings: list[tuple[str, str]] = field(default_factory=list)

    @property
    def works(self) -> bool:
        return all(each.severity != "fault" for each in self.findings)

    def as_text(self, width: int | None = None) -> str:
        """Word the report, in colour. With no `width`, no line is wrapped."""
        return "\n".join(self._lines(width))

    def _lines(self, width: int | None) -> Iterator[str]:
        options = self.options
        address = "" if options.address is None else f" at address {options.address}"
        rate = "" if has_fixed_baud_rate(options.port) else f", {self.baud_rate} baud"
        yield f"{HEADING} {__version__}"
        yield from _wrap(
            "", f"{options.id}: {options.type}{address} on {options.port}{rate}", width
        )
        yield from _wrap(
            "", f"Nothing was written to the unit. {self.examination.side_effects}", width
        )
        yield _title("Findings")
        topics = max(len(each.topic) for each in self.findings)
        for topic, severity, text, advice in self.findings:
            mark = click.style(f"{severity:{_SEVERITY_WIDTH}}", _COLOURS[severity])
            label = f"  {mark}  {topic:{topics}}  "
            yield from _wrap(label, text, width)
            yield from _wrap(" " * len(click.unstyle(label)) + "-> ", advice, width)
        if self.readings:
            yield _title("Readings")
            keys = max(len(key) for key, _ in self.readings)
            for key, value in self.readings:
                yield from _wrap(f"  {key:{keys}}  ", value, width)
            yield _title("Compare by eye")
            for each in self.examination.by_eye:
                yield from _wrap("  - ", each, width)
        yield f"\n{self._conclusion()}"

    def _conclusion(self) -> str:
        if not self.works:
            return click.style("The bridge cannot work with this unit yet.", "red", bold=True)
        warnings = sum(each.severity == "warning" for each in self.findings)
        but = f", but see {counted(warnings, 'warning')}" if warnings else ""
        return click.style(f"The bridge can work with this unit{but}.", "green", bold=True)


def _title(text: str) -> str:
    return f"\n{click.style(text, bold=True)}"


def _wrap(label: str, text: str, width: int | None) -> Iterator[str]:
    """Put the text in a column beside its label. An empty text gives no line."""
    indent, text = len(click.unstyle(label)), printable(text).strip()
    room = max(width - indent, _NARROWEST_TEXT) if width else len(text) + 1
    for number, line in enumerate(textwrap.wrap(text, room, break_on_hyphens=False)):
        yield (" " * indent if number else label) + line
