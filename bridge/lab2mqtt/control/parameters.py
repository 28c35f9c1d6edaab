"""How a thermostat regulates: the values that can be changed while it runs, and its tuning."""

from dataclasses import dataclass, replace
from typing import Any

import voluptuous as vol

from lab2mqtt.fields import Number
from lab2mqtt.store import StoreSection

from .settings import ThermostatConfig
from .tuning.model import MODEL_SCHEMA, HeaterModel

FIELDS = {
    "band": Number(0.1, 500),
    "integral_time": Number(0, 86400, "s"),
    "ramp_rate": Number(0, 1000),
}
_KEY = "thermostat_parameters"
_VALUES = vol.Schema(FIELDS, required=True)
_STORED = vol.Schema(
    {
        "values": _VALUES,
        "configured": _VALUES,
        "model": vol.Maybe(MODEL_SCHEMA),
        "sensor": str,
        "unit": str,
        "power_range": str,
    },
    required=True,
)


@dataclass(frozen=True)
class Parameters:
    """With a `model`, that steers the heater, and `band` and `integral_time` are only shown."""

    band: float
    integral_time: float
    ramp_rate: float
    model: HeaterModel | None = None

    @classmethod
    def configured(cls, config: ThermostatConfig) -> "Parameters":
        return cls(config.band, config.integral_time, config.ramp_rate)

    @property
    def values(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in FIELDS}

    def with_value(self, key: str, value: float) -> "Parameters":
        """Choosing `band` or `integral_time` gives up the tuning."""
        return Parameters(
            **self.values | {key: value}, model=self.model if key == "ramp_rate" else None
        )

    def tuned(self, model: HeaterModel) -> "Parameters":
        return replace(self, band=model.band, integral_time=model.integral_time, model=model)


class ParameterRecord:
    """Stores the parameters. Each value counts until its key changes in the configuration."""

    def __init__(self, storage: StoreSection, config: ThermostatConfig, power_range: str) -> None:
        self._storage, self._configured = storage, Parameters.configured(config)
        self._sensor, self._power_range = config.sensor_name, power_range

    def load(self, unit: str) -> Parameters:
        """Return what still holds. Nothing does for another sensor or unit."""
        stored = self._storage.get(_KEY, _STORED)
        if not stored or (stored["sensor"], stored["unit"]) != (self._sensor, unit):
            return self._configured
        is_same_heater = stored["model"] and stored["power_range"] == self._power_range
        model = HeaterModel(**stored["model"]) if is_same_heater else None
        parameters = Parameters(**stored["values"], model=model)
        for key, value in self._configured.values.items():
            if value != stored["configured"][key]:
                parameters = parameters.with_value(key, value)
        return parameters

    def keep(self, parameters: Parameters, unit: str) -> None:
        stored = {
            "values": parameters.values,
            "configured": self._configured.values,
            "model": parameters.model and parameters.model.as_json(),
            "sensor": self._sensor,
            "unit": unit,
            "power_range": self._power_range,
        }
        self._storage.set(_KEY, None if parameters == self._configured else stored, within=0)


def forget_parameters(storage: StoreSection) -> None:
    storage.set(_KEY, None)
