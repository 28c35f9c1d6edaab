"""Reads the model and the hardware revision, whose commands the datasheet calls reserved."""

from lab2mqtt.bus.jobs import Priority
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.search import SEARCH_TIMEOUT

from ..protocol import Label, Requests


async def read_labels(line: Line, requests: Requests, owner: object) -> dict[str, int | None]:
    """Silence is no fault here, so this bypasses the link's count of failures."""

    async def read(label: Label) -> int | None:
        request = requests.label(label)
        outcome = await line.exchange(request, owner, Priority.COMMAND, SEARCH_TIMEOUT)
        return request.decode(outcome.frame) if outcome.frame and not outcome.maybe_late else None

    labels = {}
    for label in Label:
        first = await read(label)
        agreed = first is not None and first == await read(label)
        labels[label.name.lower()] = first if agreed else None
    return labels
