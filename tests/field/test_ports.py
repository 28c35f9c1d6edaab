"""Ports that refuse to open, and gateways as real as ser2net."""

import json
import os
import socket
from pathlib import Path

import pytest
import serial

from scripts.toolchain import programs
from tests.support.lab import Accelerometer, Dimmer
from tests.support.ports import HOST, free_port
from tests.support.process import Process
from tests.support.rig import Rig, keys_for

MUTE = "the gateway did not answer within 4 s; if it does not speak RFC 2217"
ACCEPTERS = {"socket": "tcp", "rfc2217": "telnet(rfc2217),tcp"}


class Ser2net(Process):
    """A real ser2net process that serves one device as a `socket://` or `rfc2217://` gateway."""

    def __init__(self, folder, scheme, device, baud_rate):
        number = free_port()
        self.port = f"{scheme}://{HOST}:{number}"
        settings = [
            "connection: &line",
            f"  accepter: {ACCEPTERS[scheme]},{HOST},{number}",
            f"  connector: serialdev(nouucplock),{device},{baud_rate}n81,local",
            "  options: {chardelay: false, kickolduser: true}",
        ]
        (folder / "ser2net.yaml").write_text("\n".join([*settings, ""]))
        command = [programs.find("ser2net"), "-d", "-c", "ser2net.yaml"]
        super().__init__("ser2net", command, folder)


def test_a_refused_port_says_why(lab, start_bridge, mqtt, tmp_path):
    busy, forbidden = (lab.line(Dimmer()).port for _ in range(2))
    Path(forbidden).chmod(0)
    (tmp_path / "text").touch()
    with serial.Serial(busy, 115200, exclusive=True), socket.create_server((HOST, 0)) as mute:
        causes = {
            tmp_path / "ttyUSB9": "it is missing; is the adapter plugged in?",
            busy: "it is busy; another program",
            forbidden: "permission denied; add this user to the `",
            tmp_path: "it is a folder",
            tmp_path / "text": "it is not a serial port",
            f"socket://{HOST}:{free_port()}": "the gateway refused the connection",
            f"rfc2217://{HOST}:{free_port()}": "the gateway refused the connection",
            f"rfc2217://{HOST}:{mute.getsockname()[1]}": f"{MUTE}, use socket://",
        }
        devices = {f"d{n}": {"type": "idp_pwm1", "port": each} for n, each in enumerate(causes)}
        bridge = start_bridge(devices, unprivileged=True)
        mqtt.wait_online()
        for device, (port, cause) in zip(devices, causes.items(), strict=True):
            bridge.wait_log(f"cannot open {port}: {cause}")
            assert cause in mqtt.request(device, "get_settings")["error"]["message"]

    Path(forbidden).chmod(0o600)
    for device in ("d1", "d2"):
        mqtt.wait_online(device)
    for port in causes:
        assert bridge.log.count(f"WARNING cannot open {port}: {causes[port]}") == 1
    with pytest.raises(serial.SerialException, match="exclusively lock"):
        serial.Serial(busy, exclusive=True)


@pytest.mark.parametrize("scheme", ACCEPTERS)
def test_ser2net_carries_any_byte_and_may_restart(lab, start_bridge, mqtt, tmp_path, scheme):
    sensor, lamp = Accelerometer(13), Dimmer(level=0)
    sensor.pin(-1, 0x0D00, 0x1113, command=0x51)  # Telnet's escape, CR NUL, XON and XOFF
    line = lab.line(sensor, lamp, baud_rate=57600)
    own_rate = 57600 if scheme == "socket" else 9600
    with Ser2net(tmp_path, scheme, os.path.realpath(line.port), own_rate) as gateway:
        devices = {"unit": keys_for(sensor, gateway.port), "lamp": keys_for(lamp, gateway.port)}
        unit = Rig(mqtt, start_bridge(devices), line)
        for count in (1, 2):
            for device in devices:
                mqtt.wait_online(device)
            unit.of("lamp").set("output", {"state": "ON", "brightness": count})
            unit.of("lamp").wait("output", {"state": "ON", "brightness": count})
            sensor.alarm()
            unit.wait("shock_count", str(count))
            gateway.kill()
            for device in devices:
                mqtt.wait_offline(device)
            gateway.start()
    values = [unit.states(f"acceleration_{axis}") for axis in "xyz"]
    assert values == [["-0.0001"], ["0.4062"], ["0.5336"]]


def test_rfc2217_changes_the_gateways_baud_rate(lab, start_bridge, mqtt, tmp_path):
    lamp = Dimmer(level=7)
    line = lab.line(lamp)
    with Ser2net(tmp_path, "rfc2217", os.path.realpath(line.port), 9600) as gateway:
        unit = Rig(mqtt, start_bridge({"unit": keys_for(lamp, gateway.port)}), line)
        mqtt.wait_online("unit")
        mqtt.wait_online()
        unit.do("set_baud_rate", baud_rate=19200, confirm=True)
        assert lamp.baud_rate == line.baud_rate == 19200
        assert unit.do("get_settings")["info"]["baud_rate"] == 19200
        assert json.loads(unit.state("output"))["brightness"] == 7
