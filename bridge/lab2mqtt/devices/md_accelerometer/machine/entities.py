"""The entities that `machine: true` adds."""

from lab2mqtt.entities import Entity, Setting
from lab2mqtt.fields import Number

RUN_THRESHOLD = Setting(
    "run_threshold", "Run threshold", Number(0, 32, "g"), 0.001, icon="mdi:arrow-collapse-up"
)
ENTITIES = (
    Entity("running", "binary_sensor", "Running", device_class="running"),
    Entity("run_event", "event", "Run event", options=("started", "finished"), icon="mdi:engine"),
    Entity("run_time", "sensor", "Run time", "h", "duration", "total_increasing", 2),
    Entity("starts", "sensor", "Starts", state_class="total_increasing", icon="mdi:counter"),
    RUN_THRESHOLD.entity(),
    Entity("condition", "sensor", "Condition", icon="mdi:heart-pulse", has_attributes=True),
    Entity(
        "deviation",
        "sensor",
        "Deviation",
        state_class="measurement",
        precision=2,
        icon="mdi:chart-bell-curve",
        lasting=True,
    ),
    Entity("learn_rest", "button", "Learn rest", category="config", icon="mdi:sleep"),
    Entity("learn_baseline", "button", "Learn baseline", category="config", icon="mdi:school"),
)
