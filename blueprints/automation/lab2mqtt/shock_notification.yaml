blueprint:
  name: "lab2mqtt: notify on a shock"
  description: >-
    Sends a notification for each shock, and for shocks that came while Home Assistant or the
    broker was away.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    shock_events:
      name: Accelerometers
      description: The shock event of each one.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: event
    recipients:
      name: Phones
      description: Or any other notify entities.
      selector:
        entity:
          multiple: true
          filter:
            domain: notify

# Each run stands alone, so a slow phone delays and drops nothing.
mode: parallel
max: 100

triggers:
  # A state trigger would fire again whenever the entity came back from unavailable.
  - trigger: event.received
    target:
      entity_id: !input shock_events
    options:
      event_type: [shock, missed_shock]

actions:
  - action: notify.send_message
    target:
      entity_id: !input recipients
    data:
      title: >-
        {{ "Missed shock" if trigger.to_state.attributes.event_type == "missed_shock" else "Shock" }}
      message: >-
        {% set shock = trigger.to_state.attributes -%}
        {% set time = shock.get("time") | as_datetime(now()) | as_local -%}
        {{ device_name(trigger.entity_id) or trigger.to_state.name }}:
        {{ shock["count"] }} {{ "alarm" if shock["count"] == 1 else "alarms" }}
        at {{ time.strftime("%H:%M:%S" if time.date() == now().date() else "%Y-%m-%d %H:%M:%S") }}
        {{- ", while Home Assistant was not listening" if shock.event_type == "missed_shock" else "" }}.
