"""An installation of 0.2.0, with its data and its unit file, is updated as the manual says."""

import pytest

from lab2mqtt import __version__
from tests.packaging.files import text_of
from tests.system import manual
from tests.system.disk import CLONE, released
from tests.system.installation import OFF, installed

PAGE = "docs/installing.md"
THERMOSTAT = {"sensor": "probe.channel_1", "max_temperature": 45, "rise_time": 0}


@pytest.fixture
def old(tmp_path):
    with installed(tmp_path, released(PAGE), at_release=True) as installation:
        yield installation


def test_0_2_0_updates_in_place(old, record_property):
    use_for_a_while(old)
    file, changes = old.read_file(), len(old.heater.levels)

    for command in manual.update(text_of(PAGE), text_of("docs/upgrading.md")):
        old.type(command)

    old.wait_ready()
    package = "/opt/lab2mqtt/lib/python3*/site-packages/lab2mqtt"
    old.machine.run(f"diff --recursive --exclude=__pycache__ {CLONE}/bridge/lab2mqtt {package}")
    assert old.request("bridge", "diagnostics")["version"] == __version__
    unit = old.machine.run("systemctl cat lab2mqtt").partition("\n")[2]
    assert unit == released("examples/lab2mqtt.service").strip()
    assert old.read_file() == file

    # The restart switched the heater off, and the stored thermostat takes it up again.
    old.wait_heater(255)
    assert 0 in old.heater.levels[changes:]
    old.probe.pin(1, 36)
    old.wait_heater(0)
    old.probe.pin(1, 25)
    old.wait_heater(255)
    assert old.pump.alarm()
    old.wait_state("pump/shock_count", 2)

    # 0.2.0 came with a NumPy that this processor cannot run.
    old.pump.vibrate(0.5, 47)
    assert old.request("pump", "capture")["dominant_frequency"] == pytest.approx(47, abs=0.4)
    assert "Traceback" not in old.machine.run(
        f"journalctl _SYSTEMD_INVOCATION_ID={old.unit('InvocationID')}"
    )

    kill = "systemctl kill --signal=SIGKILL lab2mqtt"
    record_property(OFF, old.seconds_until_off(lambda: old.machine.run(kill)))


def use_for_a_while(old):
    """Leave a device added over MQTT, a counted shock and a thermostat in `heat` in its data."""
    devices = old.found_by_init()
    lamp = devices.pop("lamp")
    devices["heater"] |= {"load": "heater", "thermostat": THERMOSTAT}
    devices["probe"]["channels"] = {1: {"unit": "°C", "device_class": "temperature"}}
    old.probe.pin(1, 20)
    old.write_devices(devices)
    old.wait_state("bridge/availability", "online")
    old.type(manual.quoted(released(PAGE), "systemctl reload"))
    old.request("bridge", "add_device", device="lamp", **lamp)
    old.wait_ready()
    assert old.pump.alarm()
    old.wait_state("pump/shock_count", 1)
    old.set("heater/target", 30)
    old.set("heater/mode", "heat")
    old.wait_heater(255)
