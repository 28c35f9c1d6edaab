blueprint:
  name: "lab2mqtt: notify when a machine's condition has changed"
  description: >-
    Sends one notification when a machine no longer vibrates as it was learned, and says what
    differs. Restarts and gaps neither repeat it nor lose it. The accelerometer needs the key
    `machine: true`, and a baseline. Make one automation for each machine.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    condition_sensor:
      name: Machine
      description: Its sensor Condition.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: sensor
    recipients:
      name: Phones
      description: Or any other notify entities.
      selector:
        entity:
          multiple: true
          filter:
            domain: notify

mode: parallel

variables:
  sensor: !input condition_sensor

triggers:
  # Attributes count too: after a restart they may arrive behind the state.
  - trigger: state
    entity_id: !input condition_sensor
  - trigger: homeassistant
    event: start

conditions:
  # A change that began unseen is new if it began after the last notification, whose time Home
  # Assistant keeps through restarts. One that is seen to begin needs no clocks to agree.
  - >-
    {% set before = trigger.get("from_state") %}
    {% set after = trigger.to_state if trigger.platform == "state" else states[sensor] %}
    {% set began = after.attributes.get("changed_at") if after else none %}
    {% if not began or after.state != "changed" %}
      false
    {% elif before and before.state == "normal" %}
      true
    {% elif before and before.state == "changed" and before.attributes.get("changed_at") == began %}
      false
    {% else %}
      {{ as_timestamp(began) > as_timestamp(state_attr(this.entity_id, "last_triggered"), 0) }}
    {% endif %}

actions:
  - action: notify.send_message
    target:
      entity_id: !input recipients
    data:
      title: Condition changed
      message: >-
        {{ device_name(sensor) or sensor }}: {{ state_attr(sensor, "summary") }}
