"""Fixtures for the tests of what goes wrong in the field."""

import pytest

from tests.support.rig import QUICK


@pytest.fixture
def start_lab(start_bridge, mqtt):
    """Starts a bridge that polls the standard lab quickly, and waits until all are online."""

    def start(bench, **config):
        devices = {name: {**keys, **QUICK} for name, keys in bench.devices.items()}
        bridge = start_bridge(devices, **config)
        for device in (*devices, "bridge"):
            mqtt.wait_online(device)
        return bridge

    return start
