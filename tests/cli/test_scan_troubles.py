"""Scans of lines in trouble, on the virtual clock."""

import asyncio

import pytest

from lab2mqtt.service.scanning import scan_port
from lab2mqtt.simulation.gateway import GatewayWire
from tests.support.lab import Accelerometer, Dimmer, Faults, Regulator
from tests.support.virtual_bridge import run_virtually

UNITS = {"md_accelerometer_5": Accelerometer, "idp_pwm1_5": Dimmer}


def scan(*units, **faults):
    """Return the ids found, and the warnings."""

    async def scenario():
        for each in units:
            each.clock = asyncio.get_running_loop().time
            each.power_cycle()
        wire = GatewayWire(0, units, timing=True, faults=Faults(**faults))
        try:
            return await scan_port(wire.port, lambda *_: None)
        finally:
            wire.close()

    found = run_virtually(scenario())
    return [each.usual_id for each in found.devices], found.warnings


@pytest.mark.parametrize("name", UNITS)
@pytest.mark.parametrize("late_by", [0, 0.03, 0.06, 0.1, 0.2])
def test_a_reply_that_straddles_the_wait_is_found(name, late_by):
    assert scan(UNITS[name](5), split=1, late_chance=1, late_by=late_by) == ([name], [])


def test_devices_that_share_an_address_hide_no_neighbour():
    found, (warning,) = scan(Dimmer(3), Dimmer(3), Dimmer(4))
    assert sorted(found) == ["idp_pwm1_3", "idp_pwm1_4"]
    assert "two idp_pwm1 devices seem to share address 3" in warning


def test_noise_is_not_taken_for_a_shared_address():
    found, (warning,) = scan(Regulator(), noise_rate=5, noise_bytes=b"\xfe")
    assert (found, "while nothing is asked" in warning) == (["do9404"], True)
