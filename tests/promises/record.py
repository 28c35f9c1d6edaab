"""Has a release write its fixtures. scripts/record-release runs this in a copy of that release."""

import json
import os
import re
import shutil
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import pytest

import lab2mqtt
from tests.promises.conversation import spoken_surface, spoken_surface_of_monitoring
from tests.promises.declarations import ROOT, declared_surface
from tests.promises.releases import read_json, without_ports, write_json
from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer, Motion, Regulator
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

try:
    from tests.support.store_files import read_store
except ImportError:  # up to 0.2.0, the store has no changes behind its snapshot
    read_store = read_json

FOLDER = Path(os.environ["LAB2MQTT_FIXTURES"])
ECHO = 0x28
CELSIUS = {"1": {"unit": "°C", "device_class": "temperature"}}
since_0_2 = pytest.mark.skipif(
    lab2mqtt.__version__ == "0.1.0", reason="0.1.0 has no thermostat, and watches no machine"
)
since_0_3 = pytest.mark.skipif(
    lab2mqtt.__version__ in ("0.1.0", "0.2.0"), reason="these have no tuning, and no tilt"
)
# Every setting differs from the simulators' own.
SETTINGS = {
    "md_accelerometer": {
        "full_scale": "8 g",
        "shock_threshold": 2.5,
        "shock_duration": 12.5,
        "alarm_output": "both",
        "analog_output": "4-20 mA",
        "analog_axis": "z",
        "analog_behavior": "impulse",
    },
    "idp_pwm1": {"frequency": "12 kHz", "response_delay": 400},
    "do9404": {
        f"{name}_{key}": value
        for n, relays in ((1, (1, 2)), (2, (4, 5)))
        for name, values in {
            f"channel_{n}": {
                "input": "voltage",
                "decimals": 2,
                "scale_start": -5 - n,
                "scale_end": 90 + n,
                "signal_start": n / 10,
                "signal_end": 9 + n / 10,
                "alarm_low": -n / 4,
                "alarm_high": 80 + n / 4,
            },
            f"relay_{relays[0]}": {"close_at": 21.25 + n, "open_at": 23.5 + n},
            f"relay_{relays[1]}": {"close_at": 44.75 + n, "open_at": 41.5 + n},
        }.items()
        for key, value in values.items()
    },
}


@pytest.fixture(autouse=True)
def _the_release_is_what_runs():
    assert Path(lab2mqtt.__file__).is_relative_to(ROOT)


def test_surface(lab, start_bridge, mqtt):
    write_json(FOLDER / "declared.json", declared_surface())
    write_json(FOLDER / "spoken.json", spoken_surface(lab, start_bridge, mqtt))


@since_0_2
def test_surface_of_monitoring(lab, start_bridge, mqtt):
    surface = spoken_surface_of_monitoring(lab, start_bridge, mqtt)
    write_json(FOLDER / "monitoring/spoken.json", surface)


def test_examples():
    guide = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    driver = re.search(r"(?s)## Adding a device type.*?```python\n(.*?)```", guide)[1]
    (FOLDER / "driver.py.txt").write_text(driver, encoding="utf-8")
    files = {}
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        blocks = re.findall(r"(?s)```yaml\n(.*?)```", page.read_text(encoding="utf-8"))
        for number, block in enumerate(blocks, 1):
            if re.search(r"(?m)^devices:", block):
                files[f"{page.stem}-{number}"] = block
    write_json(FOLDER / "files.json", files)


@pytest.mark.parametrize("simulator", [Accelerometer, Dimmer, Regulator])
def test_backup(simulator, rig):
    unit = rig(simulator())
    kind = unit.do("get_settings")["type"]
    unit.do("set_settings", settings=SETTINGS[kind], confirm=True)
    backup = run_cli("call", "-c", unit.bridge.config_path, "unit", "get_settings", check=True)
    (FOLDER / "backups").mkdir(exist_ok=True)
    (FOLDER / f"backups/{kind}.json").write_text(backup.stdout, encoding="utf-8")


def test_trace(lab, start_bridge, mqtt, tmp_path):
    pump, lamp, chamber = Accelerometer(), Dimmer(12, level=77), Regulator()
    pump.pin(60, -700, 8100)
    chamber.pin(1, 26.4)
    lines = {"rs485": lab.line(pump, lamp, baud_rate=57600), "rs232": lab.line(chamber)}
    devices = {
        name: keys_for(unit, lines[line].port, poll_interval=0.5)
        for name, unit, line in (
            ("pump", pump, "rs485"),
            ("lamp", lamp, "rs485"),
            ("chamber", chamber, "rs232"),
        )
    }
    bridge = start_bridge(devices, args=["--trace", tmp_path / "trace"])
    for device in devices:
        mqtt.wait_online(device)
    wait_until(lambda: len(pump.received(0x51)) > 1, "the sensor to be polled")
    pump.alarm()
    mqtt.wait_state("pump/shock_count", "1")
    paths = ["pump/acceleration_y", "pump/shock_count", "pump/full_scale", "lamp/output"]
    paths += ["lamp/frequency", "chamber/channel_1", "chamber/relay_1_close_at"]
    states = {path: mqtt.wait_state(path, lambda text: text != "None").payload for path in paths}
    bridge.stop()
    write_json(FOLDER / "trace_states.json", states)
    (FOLDER / "trace.jsonl").write_text(without_ports((tmp_path / "trace").read_text(), lines))


def test_data_folder(lab, start_bridge, mqtt):
    """Use that leaves every key in the store, and ends in a crash."""
    units = {
        "pump": Accelerometer(0, gain=0.5),
        "press": Accelerometer(1),
        **{name: Dimmer(n, level=0) for n, name in enumerate(("lamp", "fan", "mat", "worn"))},
        "stray": Dimmer(level=0),
        "chamber": Regulator(),
    }
    wiring = {
        "sensors": ["pump", "press"],
        "loads": ["lamp", "fan", "mat", "worn"],
        "spare": ["stray"],
        "rs232": ["chamber"],
    }
    lines = {line: lab.line(*(units[name] for name in names)) for line, names in wiring.items()}
    keys = {
        name: keys_for(units[name], lines[line].port, poll_interval=0.5)
        for line, names in wiring.items()
        for name in names
    }
    keys["fan"] |= {"load": "fan", "name": "Hood fan", "area": "Küche", "min_level": 60}
    keys["mat"] |= {"load": "heater", "max_level": 200, "failsafe": 90}
    keys["chamber"] |= {"channels": CELSIUS}
    added = {name: keys.pop(name) for name in ("fan", "mat", "chamber")}
    bridge = start_bridge(keys, ports={lines["rs232"].port: {}})
    user = Rig(mqtt, bridge, None, "bridge")
    mqtt.wait_online()
    for name, each in added.items():
        user.do("add_device", device=name, **each)
    for name in units:
        mqtt.wait_online(name)

    _use_dimmers(user, units)
    _use_sensors(user, units)
    user.of("chamber").do("set_settings", settings=SETTINGS["do9404"], confirm=True)
    user.of("chamber").do("reset", confirm=True)

    def is_all_saved():
        devices = read_store(bridge.data_dir / "lab.json")["devices"]
        levels = [devices[name].get("stored_level") for name in ("lamp", "fan")]
        return _unsent_shocks(devices["pump"]) == 2 and levels == [77, -1]

    wait_until(is_all_saved, "the store to be saved", timeout=60)
    bridge.kill()
    _keep(bridge, lines, FOLDER)
    memories = {name: asdict(unit.saved) for name, unit in units.items() if name != "chamber"}
    write_json(FOLDER / "instruments.json", {"wiring": wiring, "saved": memories})


def _unsent_shocks(stored):
    """Count them in a store of format 1 or 2."""
    old = stored.get("shocks", {}).get("untold", 0) + len(stored.get("unheard_shocks", []))
    return old + sum(each["event"]["count"] for each in stored.get("outbox", []))


def _use_dimmers(user, units):
    lamp, fan, mat, worn = map(user.of, ("lamp", "fan", "mat", "worn"))
    lamp.do("set_baud_rate", baud_rate=19200, confirm=True)
    lamp.do("set_settings", settings={"frequency": "2 kHz"}, save=False)
    lamp.set("output", {"brightness": 77})
    mat.set("output", "55")
    mat.wait("output", "55")
    mat.set("output", "0")
    fan.set("output", {"percentage": 30})
    fan.wait("output", {"state": "ON", "percentage": 30})
    units["fan"].refuse_write("EEON", count=None)  # its level's storing is cut short
    worn.set("output", {"brightness": 40})
    worn.wait("output", {"state": "ON", "brightness": 40})
    worn.set("output", "OFF")
    for number in range(1, 14):  # these spend the day's budget
        worn.do("set_settings", settings={"response_delay": 100 * number})
    units["stray"].drop_reply("VER", count=None)  # its move cannot be confirmed
    user.of("stray").refused("set_baud_rate", baud_rate=9600, confirm=True)


def _use_sensors(user, units):
    pump = user.of("pump")
    pump.do("set_address", address=9, confirm=True)
    pump.do("calibrate")
    units["pump"].alarm(3)
    pump.wait("shock_count", "3")
    user.mqtt.publish("homeassistant/status", "offline")
    user.do("diagnostics")  # its answer comes once the bridge has heard the will
    units["pump"].alarm(2)
    pump.wait("shock_count", "5")
    pump.do("set_settings", settings={"alarm_output": "analog"})
    units["press"].drop_reply(ECHO, count=None)  # its move cannot be confirmed
    user.of("press").refused("set_address", address=7, confirm=True)


@since_0_2
def test_data_folder_of_monitoring(lab, start_bridge, mqtt):
    """Thermostats, a timer and a watched machine are at work when the bridge is killed."""
    units = {
        "pump": Accelerometer(0, motion=Motion(noise=0.003), burst_duration=0.2),
        "door": Accelerometer(1),
        **{name: Dimmer(n, level=0) for n, name in enumerate(("mat", "oven", "lamp"))},
        "chamber": Regulator(),
        "freezer": Regulator(serial_number="654321"),
    }
    units["chamber"].pin(1, 29.5)
    wiring = {"loads": ["mat", "oven", "lamp"]}
    wiring |= {name: [name] for name in ("pump", "door", "chamber", "freezer")}
    lines = {line: lab.line(*(units[name] for name in names)) for line, names in wiring.items()}
    keys = {
        name: keys_for(units[name], lines[line].port, poll_interval=0.2)
        for line, names in wiring.items()
        for name in names
    }
    keys["pump"] |= {"machine": True, "start_delay": 1, "stop_delay": 2}
    keys["chamber"] |= {"channels": CELSIUS}
    for name, limit in (("mat", 45), ("oven", 28)):
        thermostat = {"sensor": "chamber.channel_1", "max_temperature": limit, "integral_time": 20}
        keys[name] |= {"load": "heater", "thermostat": thermostat}
    bridge = start_bridge(keys, ports={})
    user = Rig(mqtt, bridge, None, "bridge")
    mqtt.wait_online()
    (bridge.data_dir / "old.json").write_text('{"format": 1, "devices": {}}')
    user.of("mat").restart()
    for name in units:
        mqtt.wait_online(name)

    _use_machine(user.of("pump"), units["pump"])
    _use_heaters(user, units["chamber"])
    user.of("lamp").set("output", {"brightness": 90, "on_time": 3600})
    user.of("door").do("set_settings", settings={"analog_axis": "y"}, save=False)
    mqtt.publish("homeassistant/status", "offline")
    user.do("diagnostics")  # its answer comes once the bridge has heard the will
    _leave_events_untold(user, units)
    units["freezer"].drop_ack(count=None)  # so that the change is slow enough to be cut off
    change = {"settings": SETTINGS["do9404"], "confirm": True}
    mqtt.publish(f"{mqtt.base}freezer/request/set_settings", json.dumps(change))

    def is_all_saved():
        devices = read_store(bridge.data_dir / "lab.json")["devices"]
        return "unfinished_change" in devices["freezer"] and _unsent_shocks(devices["door"])

    wait_until(is_all_saved, "the store to be saved", timeout=60)
    bridge.kill()
    _keep(bridge, lines, FOLDER / "monitoring")
    sensors = {name: units[name] for name in ("pump", "door")}
    settings = {
        name: {"saved": asdict(unit.saved), "in_use": asdict(unit.settings)}
        for name, unit in sensors.items()
    }
    write_json(FOLDER / "monitoring/instruments.json", {"wiring": wiring, "sensors": settings})


def _use_machine(pump, sensor):
    pump.set("run_threshold", "0.07")
    pump.wait("run_threshold", "0.07")
    sensor.vibrate(0.2, 47)
    pump.wait("running", "ON")
    pump.do("learn_baseline", captures=3, interval=0)
    pump.wait("condition", "normal", timeout=90)


def _use_heaters(user, regulator):
    mat = user.of("mat")
    user.of("oven").wait_cause("too_hot")
    mat.set("target", "30")
    mat.set("mode", "heat")
    mat.wait("output", lambda text: int(text) > 35)
    regulator.pin(1, 30)  # on target, so the integral alone is the power


def _leave_events_untold(user, units):
    units["pump"].vibrate(0, 47)
    user.of("pump").wait("running", "OFF")
    door = user.of("door")
    units["door"].silent = True
    door.wait("availability", "offline")
    units["door"].knock(3)
    units["door"].silent = False
    door.wait("shock_peak", "3")


@since_0_3
def test_data_folder_of_tuning(lab, start_bridge, mqtt):
    """A tuned heater, a reference position, and a shock that is stored behind the snapshot."""
    from tests.support.live_plant import LivePlant
    from tests.support.plants import PlantSpec

    units = {"mat": Dimmer(level=0), "probe": Regulator(), "gate": Accelerometer()}
    lines = {name: lab.line(unit) for name, unit in units.items()}
    keys = {name: keys_for(units[name], lines[name].port, poll_interval=0.2) for name in units}
    keys["probe"] |= {"channels": CELSIUS}
    thermostat = {"sensor": "probe.channel_1", "max_temperature": 43}
    keys["mat"] |= {"load": "heater", "thermostat": thermostat}
    units["gate"].move(roll=30)
    with LivePlant(PlantSpec("quick", 45, (12, 2), 1, 20), units["mat"], units["probe"]):
        bridge = start_bridge(keys, ports={})
        mat, gate = (Rig(mqtt, bridge, None, name) for name in ("mat", "gate"))
        for name in units:
            mqtt.wait_online(name)
        mat.wait_near("current_temperature", 20, 0.2)
        gate.do("set_reference")
        mat.set("ramp_rate", "2.5")
        mat.do("tune", target=40)
        mat.wait("tuning", "tuned", timeout=120)

    def is_stored_as_a_change():
        units["gate"].alarm()
        with suppress(ValueError):  # it is being written
            return any("shocks" in json.dumps(each) for each in stored()["changes"])
        return False

    def stored():
        return read_json(bridge.data_dir / "lab.json")

    wait_until(lambda: "loads" not in stored()["bridge"], "the heater to be known as off")
    wait_until(is_stored_as_a_change, "a shock to be stored as a change", interval=1.5)
    bridge.kill()
    _keep(bridge, lines, FOLDER / "tuning")
    count = read_store(bridge.data_dir / "lab.json")["devices"]["gate"]["shocks"]["count"]
    shown = {"mat/band": mat.state("band"), "mat/ramp_rate": "2.5", "gate/shock_count": str(count)}
    shown["mat/tuning/attributes"] = mat.state("tuning/attributes")
    write_json(FOLDER / "tuning/states.json", shown)


def _keep(bridge, lines, folder):
    """Copy the data folder and the file, with nothing of this machine in them."""
    data = shutil.copytree(bridge.data_dir, folder / "data", ignore=shutil.ignore_patterns(".*"))
    text = without_ports((data / "lab.json").read_text(), lines)
    boot = json.loads(text)["bridge"]["state"]["boot"]
    (data / "lab.json").write_text(text.replace(boot, re.sub(r"\w", "0", boot)))
    for copy in data.glob("lab.json.copy"):
        shutil.copy(data / "lab.json", copy)
    file = {key: bridge.config[key] for key in ("devices", "ports")}
    write_json(folder / "file.json", json.loads(without_ports(json.dumps(file), lines)))
