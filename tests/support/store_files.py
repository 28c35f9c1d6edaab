"""Reads the store's file as the next start would, while a bridge may be writing it."""

from lab2mqtt.json_edits import apply_edits
from lab2mqtt.store_format import decode


def read_store(path):
    found = decode(path.read_bytes())
    for edits in found.changes:
        apply_edits(found.snapshot, edits)
    return found.snapshot
