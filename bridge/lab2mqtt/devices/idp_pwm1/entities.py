"""The dimmer's entities and settings."""

from lab2mqtt.devices.write_count import EEPROM_WRITES
from lab2mqtt.entities import Entity, Setting
from lab2mqtt.fields import Choice, Number

from .protocol import DELAY_STEP_US, FREQUENCIES

OUTPUTS = {
    "light": Entity("output", "light", None),
    "fan": Entity("output", "fan", None),
    # A number, so that "turn on all lights" cannot start it.
    "heater": Entity("output", "number", None, "%", limits=(0, 100), step=1, icon="mdi:radiator"),
}
READINGS = (
    Entity(
        "duty_cycle",
        "sensor",
        "Duty cycle",
        "%",
        state_class="measurement",
        precision=1,
        category="diagnostic",
        enabled=False,
        icon="mdi:square-wave",
    ),
    EEPROM_WRITES,
)
SETTINGS = (
    Setting("frequency", "Switching frequency", Choice(FREQUENCIES), icon="mdi:sine-wave"),
    Setting(
        "response_delay",
        "Reply delay",
        Number(0, 255 * DELAY_STEP_US, "µs"),
        DELAY_STEP_US,
        enabled=False,
        icon="mdi:timer",
    ),
)


def physical(key: str, code: int) -> str | int:
    return FREQUENCIES[code] if key == "frequency" else code * DELAY_STEP_US


def code_of(value: str | float) -> int:
    return FREQUENCIES.index(value) if isinstance(value, str) else round(value / DELAY_STEP_US)
