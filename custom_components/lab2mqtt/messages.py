"""The bridge's messages, parsed. Anyone on the broker may have sent them, so all are checked."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import probatio
from homeassistant.components.mqtt import ReceiveMessage
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo
from homeassistant.util.json import json_loads

from .api import API_VERSION, DIMMER, MODELS, UNCONFIRMED_OFF, UNITS

_LOGGER = logging.getLogger(__name__)
_ID = re.compile(r"[a-z0-9_]+\Z")


def _record(keys: dict[Any, Any]) -> probatio.Schema:
    """A newer bridge may add keys within one version of the API."""
    return probatio.Schema(keys, required=True, extra=probatio.REMOVE_EXTRA)


_VERSIONS = _record({"api": int, "version": str})
_DEVICE = _record(
    {
        "type": str,
        "name": str,
        "port": str,
        probatio.Optional("address"): probatio.Any(int, None),
        probatio.Optional("source"): str,
        probatio.Optional("config"): dict,
        probatio.Optional("problems"): [str],
        probatio.Optional("details"): probatio.Schema({str: str}),
        probatio.Optional("temperatures"): probatio.Schema({str: str}),
    }
)
_TYPE = _record({"manufacturer": str, "model": str, "addresses": probatio.Any(dict, None)})
_LOAD = _record({"device": str, "port": str, "address": probatio.Any(int, None)})
_LISTING = _record(
    {
        "devices": probatio.Schema({probatio.Match(_ID): _DEVICE}),
        probatio.Optional("types", default={}): probatio.Schema({str: _TYPE}),
        probatio.Optional(UNCONFIRMED_OFF, default=[]): [_LOAD],
    }
)
_ERROR = _record({"code": str, "message": str, probatio.Optional("field"): str})
_REFUSAL = _record({"key": str, "code": str, "message": str})
_RESPONSE = probatio.Any(
    _record({"id": str, "ok": True, "data": dict}),
    _record({"id": str, "ok": False, "error": _ERROR}),
)
_OFF = probatio.Any(_record({"state": "OFF"}), probatio.All(int, probatio.Range(min=0, max=0)))
_PROGRESS = _record({"port": str, "done": int, "total": probatio.All(int, probatio.Range(min=1))})


@dataclass(frozen=True)
class EntitySensor:
    """An entity that a dimmer's thermostat has as its sensor, and the thermostat's unit."""

    device_id: str
    entity_id: str
    unit: str


@dataclass(frozen=True)
class Device:
    """One of a bridge's devices, as `bridge/info` lists it."""

    id: str
    type: str
    name: str
    port: str
    address: int | None = None
    source: str = "file"
    config: Mapping[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    details: Mapping[str, str] = field(default_factory=dict)
    """The bridge's own words on some of the problems."""
    temperatures: Mapping[str, str] | None = None
    """The keys that a thermostat can use, with their units. An older bridge does not list them."""

    @property
    def editable(self) -> bool:
        return self.source == "store"

    @property
    def sensor(self) -> str:
        """The `DEVICE.KEY` that a dimmer's thermostat follows. Empty if it has no thermostat."""
        return str(self._thermostat.get("sensor", ""))

    @property
    def entity_sensor(self) -> EntitySensor | None:
        entity_id, unit = self._thermostat.get("entity"), self._thermostat.get("unit")
        if isinstance(entity_id, str) and unit in UNITS:
            return EntitySensor(self.id, entity_id, unit)
        return None

    @property
    def sensor_device(self) -> str:
        return self.sensor.rpartition(".")[0]

    @property
    def shock_sensors(self) -> list[str]:
        """The accelerometers whose shocks switch a dimmer off."""
        return list(self._dimmer_keys.get("off_on_shock", []))

    @property
    def _thermostat(self) -> Mapping[str, Any]:
        keys = self._dimmer_keys.get("thermostat")
        return keys if isinstance(keys, dict) else {}

    @property
    def _dimmer_keys(self) -> Mapping[str, Any]:
        return self.config if self.type == DIMMER else {}


@dataclass(frozen=True)
class Load:
    """A dimmer that has not confirmed its off. Its device may have been removed since."""

    device: str
    port: str
    address: int | None


@dataclass(frozen=True)
class DeviceType:
    """A type of device that a bridge has beyond the built-in ones, such as from another package."""

    manufacturer: str
    model: str
    has_address: bool

    @property
    def label(self) -> str:
        return f"{self.manufacturer} {self.model}"


@dataclass(frozen=True)
class BridgeInfo:
    """The content of `bridge/info`: versions, devices, extra types and loads that may be on."""

    api: int
    version: str
    devices: Mapping[str, Device] = field(default_factory=dict)
    extra_types: Mapping[str, DeviceType] = field(default_factory=dict)
    unconfirmed_off: tuple[Load, ...] = ()

    @property
    def mismatch(self) -> str | None:
        """The translation key that says which side to update, if the two cannot talk."""
        if self.api == API_VERSION:
            return None
        return "update_bridge" if self.api < API_VERSION else "update_component"


@dataclass(frozen=True)
class Response:
    """The bridge's response to the request with this `id`: `data` if it is `ok`, else `error`."""

    id: str
    ok: bool
    data: dict[str, Any] = field(default_factory=dict)
    error: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Refusal:
    """The error that a command to the entity with this `key` has met."""

    key: str
    code: str
    message: str


@dataclass(frozen=True)
class ScanProgress:
    """How many steps of a port's scan are done, and how many there are."""

    port: str
    done: int
    total: int


def parse_bridge_id(message: ReceiveMessage | MqttServiceInfo) -> str | None:
    bridge_id = message.topic.split("/")[1]
    return bridge_id if _ID.match(bridge_id) else None


def parse_info(message: ReceiveMessage | MqttServiceInfo) -> BridgeInfo | None:
    if not (versions := _parse(message, _VERSIONS)):
        return None
    if (info := BridgeInfo(**versions)).mismatch:
        return info  # the rest may have any shape
    if not (listing := _parse(message, _LISTING)):
        return None
    devices = {key: Device(key, **device) for key, device in listing["devices"].items()}
    extra_types = {
        name: DeviceType(each["manufacturer"], each["model"], each["addresses"] is not None)
        for name, each in listing["types"].items()
        if name not in MODELS
    }
    loads = tuple(Load(**each) for each in listing[UNCONFIRMED_OFF])
    return BridgeInfo(**versions, devices=devices, extra_types=extra_types, unconfirmed_off=loads)


def says_off(message: ReceiveMessage) -> bool:
    """Whether this state of an output is off: a light's or a fan's OFF, or a heater's 0."""
    return _parse(message, _OFF) is not None


def parse_response(message: ReceiveMessage) -> Response | None:
    response = _parse(message, _RESPONSE)
    return Response(**response) if response else None


def parse_refusal(message: ReceiveMessage) -> Refusal | None:
    refusal = _parse(message, _REFUSAL)
    return Refusal(**refusal) if refusal else None


def parse_scan_progress(message: ReceiveMessage) -> ScanProgress | None:
    progress = _parse(message, _PROGRESS)
    return ScanProgress(**progress) if progress else None


def _parse(message: ReceiveMessage | MqttServiceInfo, schema: Any) -> dict[str, Any] | None:
    try:
        parsed: dict[str, Any] = schema(json_loads(message.payload))
    except (ValueError, probatio.Invalid) as error:
        _LOGGER.debug("Ignoring a message on %r: %s", message.topic, error)
        return None
    return parsed
