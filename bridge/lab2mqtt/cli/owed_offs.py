"""The program that the watcher runs after the bridge has failed, to send the offs that are owed.

Its input is the configuration that the bridge ran with, since the file may have changed by then.
Its one argument says how the bridge was killed, and is empty if the bridge exited by itself.
"""

import asyncio
import json
import logging
import sys
from dataclasses import asdict
from pathlib import Path

from lab2mqtt import logs
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.config.devices import validate_device, with_driver
from lab2mqtt.config.model import Config
from lab2mqtt.devices.registry import load_installed_drivers
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions
from lab2mqtt.service.after_crash import switch_off_after_crash

COMMAND = (sys.executable, "-P", "-m", f"{__package__}.owed_offs")
_LOG = logging.getLogger(f"{__package__}.owed_offs")


def encode(config: Config) -> bytes:
    """The result holds the broker's password, so it belongs in no file and on no command line."""
    values = {
        "id": config.id,
        "data_dir": config.data_dir,
        "mqtt": asdict(config.mqtt),
        "devices": {name: each.as_keys() for name, each in with_driver(config.devices).items()},
        "ports": {name: asdict(each) for name, each in config.ports.items()},
    }
    return json.dumps(values, default=str).encode()


def decode(encoded: bytes) -> Config:
    values = json.loads(encoded)
    if files := values["mqtt"]["tls"]:
        values["mqtt"]["tls"] = TlsOptions(**{k: Path(v) for k, v in files.items() if v})
    load_installed_drivers()
    devices = {}
    for name, keys in values["devices"].items():
        try:
            devices[name] = validate_device(name, keys)
        except BridgeError as error:  # its driver was removed or updated; the others still count
            _LOG.warning("%s is left out: %s", name, error)
    ports = {name: PortOptions(**keys) for name, keys in values["ports"].items()}
    mqtt = MqttOptions(**values["mqtt"])
    return Config(values["id"], Path(values["data_dir"]), mqtt, devices, ports)


def main(how_killed: str) -> None:
    logs.configure("warning")
    if how_killed:
        _LOG.error("The bridge %s, so its watcher switches the loads off", how_killed)
    config = decode(sys.stdin.buffer.read())
    try:
        still_on = asyncio.run(switch_off_after_crash(config, was_killed=bool(how_killed)))
    except BridgeError as error:
        # A start that failed beside a running bridge has said so already.
        if how_killed or not isinstance(error, ConflictError):
            _LOG.error("Nothing is switched off: %s", error)
        return
    for device, cause in still_on.items():
        _LOG.error("%s may still be on: %s", device, cause)


if __name__ == "__main__":
    main(*sys.argv[1:])
