"""The standard lab and a heater, with every optional feature at work."""

from lab2mqtt.devices.do9404.simulator import Regulator
from tests.support.process import Process

from .bench import Bench, devices_on
from .instruments import Room, dimmers, sensors

CAPTURES = 5
KEYS = {
    "sensor_0_0": {"machine": True, "start_delay": 1},
    "dimmer_0_0": {"gamma": 2.2, "transition": 1},
    "dimmer_0_1": {"load": "fan", "kick_start": 1},
    "dimmer_0_2": {
        "load": "heater",
        "home_assistant_failsafe": 300,
        "thermostat": {"sensor": "regulator_1_0.channel_1", "max_temperature": 45},
    },
    "regulator_1_0": {
        "channels": {1: {"unit": "°C", "device_class": "temperature"}},
        "relays": {1: {"name": "Heater"}},
    },
}


async def start(bench: Bench, bridge_id: str) -> Process:
    """Returns once the thermostat regulates, and the machine runs and has a baseline."""
    shared = bench.line([*sensors(1), *dimmers(3)], timing=True)
    devices = devices_on(shared, bench.line([Regulator(chamber=Room())], timing=True))
    devices = {name: keys | KEYS[name] | {"repeat_interval": 60} for name, keys in devices.items()}
    bridge = await bench.bridge(bridge_id, devices)
    probe, pump, mat = (
        bench.probe,
        *(f"lab2mqtt/{bridge_id}/{name}" for name in ("sensor_0_0", "dimmer_0_2")),
    )
    await probe.subscribe(f"{pump}/running", f"{pump}/condition", f"{mat}/mode")
    probe.publish(f"{mat}/target/set", b"22.5")
    probe.publish(f"{mat}/mode/set", b"heat")
    await probe.wait_for(f"{mat}/mode", b"heat")
    await probe.wait_for(f"{pump}/running", b"ON")
    await probe.request(pump, "learn_baseline", captures=CAPTURES, interval=0)
    await probe.wait_for(f"{pump}/condition", b"normal")
    return bridge
