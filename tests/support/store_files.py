"""Reads the store's file as the next start would, while a bridge may be writing it."""

from lab2mqtt.json_patches import apply_patch
from lab2mqtt.store_format import decode


def read_store(path):
    found = decode(path.read_bytes())
    for patch in found.changes:
        apply_patch(found.snapshot, patch)
    return found.snapshot
