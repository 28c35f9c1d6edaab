"""The public surface that a client meets on the broker: it uses all, and takes notes."""

import json
import re

from tests.support.lab import Accelerometer, Dimmer, Motion, Regulator
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

CONFIRM = {"confirm": True}
CHANNELS = {1: {"name": "Air", "unit": "°C", "device_class": "temperature"}}
# Each with the state that follows.
COMMANDS = [
    ("lamp/output", '{"state": "ON", "brightness": 128}', {"state": "ON", "brightness": 128}),
    ("lamp/output", "OFF", {"state": "OFF"}),
    ("lamp/output", "ON", {"state": "ON", "brightness": 128}),
    ("lamp/output", '{"brightness": 9, "transition": 0.1}', {"state": "ON", "brightness": 9}),
    ("lamp/output", '{"state": "OFF", "transition": 0.1}', {"state": "OFF"}),
    ("fan/output", '{"percentage": 30}', {"state": "ON", "percentage": 30}),
    ("fan/output", "OFF", {"state": "OFF", "percentage": 0}),
    ("fan/output", "ON", {"state": "ON", "percentage": 30}),
    ("mat/output", "55", "55"),
    ("mat/output", "0", "0"),
    ("lamp/frequency", "2 kHz", "2 kHz"),
    ("lamp/response_delay", "500", "500"),
    ("pump/full_scale", "8 g", "8 g"),
    ("pump/shock_threshold", "1.5", "1.5"),
    ("chamber/channel_1_alarm_high", "35", "35"),
]
REQUESTS = [
    ("pump", "get_settings", {}),
    ("pump", "set_settings", {"settings": {"shock_duration": 10}, "save": False}),
    ("pump", "recall_settings", {}),
    ("pump", "save_settings", {}),
    ("pump", "calibrate", {}),
    ("pump", "capture", {"samples": True}),
    ("pump", "set_address", {"address": 4, **CONFIRM}),
    ("pump", "factory_reset", CONFIRM),
    ("lamp", "set_settings", {"settings": {"frequency": "500 Hz"}}),
    ("lamp", "get_settings", {}),
    ("lamp", "write_memory", {"address": 0, "bytes": [1, 2, 3]}),
    ("lamp", "read_memory", {"address": 1, "length": 3}),
    ("lamp", "set_baud_rate", {"baud_rate": 57600, **CONFIRM}),
    ("chamber", "get_settings", {}),
    ("chamber", "set_settings", {"settings": {"relay_2_close_at": 28, "relay_2_open_at": 26}}),
    ("chamber", "dump_setup", {}),
    ("chamber", "set_serial_number", {"serial_number": "654321", **CONFIRM}),
    ("chamber", "reset", CONFIRM),
    ("bridge", "update_device", {"device": "spare", "name": "Other", "area": None}),
    ("bridge", "list_ports", {}),
    ("bridge", "diagnostics", {}),
]
MISTAKES = [
    ("nobody", "get_settings", {}),
    ("lamp", "explode", {}),
    ("lamp", "read_memory", {}),
    ("lamp", "read_memory", {"address": 240}),
    ("lamp", "set_settings", {"settings": {"colour": 1}}),
    ("pump", "factory_reset", {}),
    ("chamber", "set_settings", {"settings": {"channel_1_decimals": 0}}),
    ("bridge", "remove_device", {"device": "lamp"}),
    ("bridge", "add_device", {"device": "lamp", "type": "do9404"}),
]
MONITORING_COMMANDS = [
    ("mat/target", "21", "21"),
    ("mat/output", "40", "40"),
    ("mat/mode", "heat", "heat"),
    ("mat/mode", "off", "off"),
    ("chamber/target_1", "12", "12"),
    ("pump/run_threshold", "0.07", "0.07"),
]
MONITORING_REQUESTS = [
    ("pump", "learn_baseline", {"captures": 9, "interval": 60}),
    ("pump", "cancel_learning", {}),
    ("pump", "forget_baseline", CONFIRM),
    ("chamber", "accept_unit", {}),
    ("bridge", "reload", {}),
]
# The values in these answers vary from run to run.
_VARYING = {"capture", "diagnostics", "list_ports", "reset", "scan"}
_WORDING = {"name", "icon", "mode", "suggested_display_precision", "enabled_by_default"}


def spoken_surface(lab, start_bridge, mqtt):
    pump, chamber = Accelerometer(burst_duration=0.2), Regulator()
    dimmers = {name: Dimmer(n, level=0) for n, name in enumerate(("lamp", "fan", "mat", "spare"))}
    sensors, loads = lab.line(pump), lab.line(*dimmers.values())
    devices = {
        "pump": keys_for(pump, sensors.port, area="Bench"),
        "lamp": {"type": "idp_pwm1", "port": loads.port},
        "fan": keys_for(dimmers["fan"], loads.port, load="fan", min_level=60),
        "mat": keys_for(dimmers["mat"], loads.port, load="heater", max_level=200),
        "chamber": keys_for(chamber, lab.line(chamber).port, channels=CHANNELS),
    }
    for keys in devices.values():
        keys.pop("poll_interval", None)
    start_bridge(devices)
    for device in (*devices, "bridge"):
        mqtt.wait_online(device)
    mqtt.wait_state("pump/shock_armed", "ON")
    surface = {"discovery": _discovery(mqtt, (*devices, "bridge")), "info": _info(mqtt)}

    pump.knock()
    mqtt.wait_state("pump/shock_event")
    surface["levels on the wire"] = dict(_command(mqtt, dimmers, *each) for each in COMMANDS)
    spare = {"device": "spare", **keys_for(dimmers["spare"], loads.port), "baud_rate": 115200}
    answers = dict([_answer(mqtt, "bridge", "add_device", spare)])
    mqtt.wait_online("spare")
    answers |= dict(_answer(mqtt, *each) for each in REQUESTS)
    # Until the changed device has read its level, its removal would warn that it may be on.
    wait_until(lambda: mqtt.request("spare", "get_settings")["ok"], "the spare to be back")
    answers |= dict([_answer(mqtt, "bridge", "remove_device", {"device": "spare"})])
    answers |= dict([_answer(mqtt, "bridge", "scan", {"port": sensors.port})])
    surface |= {"answers": answers, "refusals": dict(_refusal(mqtt, *each) for each in MISTAKES)}

    mqtt.set("lamp/output", {"brightness": 256})
    mqtt.wait_state("lamp/error")
    mqtt.publish(f"{mqtt.base}bridge/roll_call", "anyone")
    mqtt.wait_state("bridge/roll_call/answer", "anyone")
    chamber.show_error(2, "E2")
    mqtt.wait_state("chamber/channel_2_fault", "ON")
    mqtt.wait_state("pump/spectrum")
    mqtt.sync()
    return surface | {"topics": _topics(mqtt)}


def spoken_surface_of_monitoring(lab, start_bridge, mqtt):
    """The same for what came with 0.2.0: a heater's thermostat, and a watched machine."""
    pump = Accelerometer(motion=Motion(noise=0.003), burst_duration=0.2)
    mat, chamber = Dimmer(level=0), Regulator()
    chamber.pin(1, 19)
    thermostat = {"sensor": "chamber.channel_1", "max_temperature": 45}
    devices = {
        "pump": keys_for(pump, lab.line(pump).port, machine=True, start_delay=1, stop_delay=1),
        "mat": keys_for(mat, lab.line(mat).port, load="heater", thermostat=thermostat),
        "chamber": keys_for(chamber, lab.line(chamber).port, channels=CHANNELS),
    }
    start_bridge(devices)
    for device in (*devices, "bridge"):
        mqtt.wait_online(device)
    mqtt.wait_state("mat/current_temperature", "19")
    surface = {"discovery": _discovery(mqtt, devices), "info": _info(mqtt)}

    for command in MONITORING_COMMANDS:
        _command(mqtt, {}, *command)
    surface["answers"] = dict(_answer(mqtt, *each) for each in MONITORING_REQUESTS)
    pump.vibrate(0.2, 47)
    _answer(mqtt, "pump", "learn_baseline", {"captures": 3, "interval": 0})
    mqtt.wait_state("pump/condition", "normal", timeout=90)
    surface["answers"] |= dict([_answer(mqtt, "pump", "capture", {})])
    pump.vibrate(0, 47)
    mqtt.wait_state("pump/run_event", lambda text: "finished" in text)
    chamber.pin(1, 46)
    mqtt.wait_state("mat/thermostat_fault/attributes", lambda text: '"cause": "too_hot"' in text)
    mqtt.set("mat/mode", "heat")
    mqtt.wait_state("mat/error")
    mqtt.sync()
    return surface | {"topics": _topics(mqtt)}


def _discovery(mqtt, devices):
    found = {}
    for device in devices:
        topic = f"homeassistant/device/lab2mqtt-lab/{device}/config"
        message = mqtt.json(topic)
        found[topic] = {
            "device": {key: each for key, each in message["device"].items() if key != "sw_version"},
            "availability": [each["topic"] for each in message["availability"]],
            "components": {
                key: {"enabled": component.get("enabled_by_default", True)}
                | {name: each for name, each in component.items() if name not in _WORDING}
                for key, component in message["components"].items()
            },
        }
    return found


def _info(mqtt):
    """Its `config` shows the defaults that depend on a type or on other keys."""
    info = mqtt.json(f"{mqtt.base}bridge/info")
    for device in info["devices"].values():
        device["port"] = device["config"]["port"] = _shape(device["port"])
    return _exact(info | {"version": _shape(info["version"])})


def _command(mqtt, dimmers, path, payload, state):
    mark = mqtt.mark()
    mqtt.set(path, payload)
    mqtt.wait_state(path, state, since=mark)
    dimmer = dimmers.get(path.removesuffix("/output"))
    return f"{path} {payload}", dimmer and dimmer.level


def _answer(mqtt, device, action, arguments):
    response = mqtt.request(device, action, timeout=90, **arguments)
    assert response["ok"], (device, action, response)
    data = response["data"]
    if action == "get_settings":
        data["info"] = dict.fromkeys(data["info"], "present")
    return f"{device} {action}", _shape(data) if action in _VARYING else _exact(data)


def _refusal(mqtt, device, action, arguments):
    error = mqtt.request(device, action, **arguments).get("error", {})
    return f"{device} {action} {json.dumps(arguments)}", error | {"message": "message" in error}


def _topics(mqtt):
    """For each, whether it is retained and what its payloads look like."""
    wait_until(lambda: mqtt.state("bridge/line_load"), "the bridge's own states")
    found = {}
    for message in mqtt.messages(f"{mqtt.base}#"):
        path = message.topic.removeprefix(mqtt.base)
        # The bridge's probes of the broker are its own, and do not come in every run.
        is_passing = re.search(
            r"^spare/|/(set|roll_call|probe|probe_longer)$|/(request|response)/", path
        )
        if message.raw and not is_passing:
            topic = found.setdefault(path, {"retained": message.retain})
            if message.payload != "None" and path != "bridge/info":
                kind, shape = _payload(message)
                topic[kind] = topic.get(kind, {}) | shape
    return dict(sorted(found.items()))


def _payload(message):
    if message.raw.startswith(b"\x89PNG"):
        return "a PNG", {}
    if message.payload in ("ON", "OFF"):
        return "ON or OFF", {}
    try:
        value = message.json
    except ValueError:
        return "text", {}
    return ("an object", _shape(value)) if isinstance(value, dict) else (_shape(value), {})


def _shape(value):
    """The keys and types, without the values. A null may be of any type, and is left out."""
    if isinstance(value, dict):
        given = {key: each for key, each in value.items() if each is not None}
        return {re.sub("^/.*", "a port", key): _shape(each) for key, each in given.items()}
    if isinstance(value, list):
        return {"each": _shape(value[0])} if value else {}
    return {bool: "a flag", str: "text"}.get(type(value), "a number")


def _exact(value):
    """Lists become text, so that they are compared whole."""
    if isinstance(value, dict):
        return {key: _exact(each) for key, each in value.items()}
    return json.dumps(value) if isinstance(value, list) else value
