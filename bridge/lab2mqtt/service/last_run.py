"""Stores what the next run needs to know: how this one ended, and which other ids ran here."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lab2mqtt.files import is_locked
from lab2mqtt.presence import Presence
from lab2mqtt.store import Store, StoreSection
from lab2mqtt.store_format import decode

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_LOG = logging.getLogger(__name__)


def bridge_storage(store: Store) -> StoreSection:
    return store.section("bridge", "state")


@contextmanager
def remembered_presence(store: Store) -> Iterator[Presence]:
    """Mark the bridge as running, and give a Presence that knows how the last run ended.

    After a crash or a reboot, Home Assistant may have gone down too, and be slower to start.
    """
    storage, boot = bridge_storage(store), _boot_id()
    crashed, rebooted = storage.get("running", bool, False), storage.get("boot", str, boot) != boot
    departed = storage.get("home_assistant_left", bool, False)
    presence = Presence(after_outage=crashed or rebooted, departed=departed)
    presence.watch(lambda: storage.set("home_assistant_left", presence.departed or None, within=0))
    _warn_of_other_ids(store)
    storage.set("boot", boot)
    storage.set("incomplete", None)
    storage.set("running", True, within=0)
    try:
        yield presence
    finally:
        storage.set("running", None)


def _warn_of_other_ids(store: Store) -> None:
    """Warn of each other store only once, as it may be a second bridge's that is just stopped."""
    storage, folder = bridge_storage(store), store.path.parent
    try:
        others = sorted(each for each in folder.glob("*.json") if each != store.path)
        others = [each for each in others if _is_store(each)]
    except OSError:
        return
    known = storage.get("other_ids", [str], [])
    for other in others:
        if other.stem not in known and not is_locked(other.with_suffix(".lock")):
            _LOG.warning(
                "%(folder)s holds the store of a stopped bridge with the id %(id)s. If that was "
                "this bridge's id, remove its old entities with: lab2mqtt purge %(id)s",
                {"folder": folder, "id": other.stem},
            )
    storage.set("other_ids", [each.stem for each in others] or None)


def _is_store(path: Path) -> bool:
    with suppress(OSError, ValueError, RecursionError):
        content = decode(path.read_bytes()).snapshot if path.is_file() else None
        return isinstance(content, dict) and content.keys() >= {"format", "devices"}
    return False


def _boot_id() -> str | None:
    with suppress(OSError):
        return _BOOT_ID.read_text().strip()
    return None
