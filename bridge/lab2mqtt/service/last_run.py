"""What one run of the bridge tells the next about who may be listening."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lab2mqtt.audience import Audience
from lab2mqtt.store import Store

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


@contextmanager
def remembered_audience(store: Store) -> Iterator[Audience]:
    """After a crash or a reboot, Home Assistant may have gone down too, and be slower to start."""
    memory, boot = store.memory("bridge", "state"), _boot_id()
    crashed, rebooted = memory.get("running", bool, False), memory.get("boot", str, boot) != boot
    departed = memory.get("home_assistant_left", bool, False)
    audience = Audience(after_outage=crashed or rebooted, departed=departed)
    audience.watch(lambda: memory.set("home_assistant_left", audience.departed or None, within=0))
    memory.set("boot", boot)
    memory.set("running", True, within=0)
    try:
        yield audience
    finally:
        memory.set("running", None)


def _boot_id() -> str | None:
    with suppress(OSError):
        return _BOOT_ID.read_text().strip()
    return None
