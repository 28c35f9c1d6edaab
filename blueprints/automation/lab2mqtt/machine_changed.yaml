blueprint:
  name: "lab2mqtt: notify when a machine has changed"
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
      description: Choose its "Machine condition".
      selector:
        entity:
          filter:
            integration: mqtt
            domain: sensor
            device_class: enum
            device:
              model: M18 shock, vibration and tilt sensor
    recipients:
      name: Phones
      description: Or any other notify entities. With none, Home Assistant shows the notification itself.
      default: []
      selector:
        entity:
          multiple: true
          filter:
            domain: notify

mode: parallel

variables:
  recipients: !input recipients
  phones: "{{ [recipients] if recipients is string else recipients }}"
  sensor: !input condition_sensor
  checking: "{{ trigger.get('id') == 'check' }}"
  wrong: >-
    {% set fits = states[sensor]
       and states(sensor) in ["learning", "normal", "changed", "unknown", "unavailable"]
       and not state_attr(sensor, "state_class") and not state_attr(sensor, "unit_of_measurement")
       and state_attr(sensor, "device_class") in [none, "enum"] %}
    {{ [] if fits else [sensor] }}

triggers:
  # Attributes count too: after a restart they may arrive behind the state.
  - trigger: state
    entity_id: !input condition_sensor
  # The choices are checked when an automation is saved, and at each start.
  - trigger: event
    event_type: automation_reloaded
    id: check
  - trigger: homeassistant
    event: start
    id: check

conditions:
  # A change that began unseen is new if it began after the last notification, whose time Home
  # Assistant keeps through restarts. One that is seen to begin needs no clocks to agree.
  - >-
    {% set before = trigger.get("from_state") %}
    {% set after = trigger.to_state if trigger.platform == "state" else states[sensor] %}
    {% set began = after.attributes.get("changed_at") if after else none %}
    {% if checking and wrong %}
      true
    {% elif not began or after.state != "changed" %}
      false
    {% elif before and before.state == "normal" %}
      true
    {% elif before and before.state == "changed" and before.attributes.get("changed_at") == began %}
      false
    {% else %}
      {{ as_timestamp(began) > as_timestamp(state_attr(this.entity_id, "last_triggered"), 0) }}
    {% endif %}

actions:
  - if: "{{ checking and wrong != [] }}"
    then:
      - action: persistent_notification.create
        data:
          notification_id: "{{ this.entity_id }}-choice"
          title: Wrong choice in an automation
          message: >-
            {% filter regex_replace("([][`*_<>!~&#\\\\])", "\\\\\\1") -%}
            The automation "{{ this.attributes.friendly_name }}" cannot use
            {% for each in wrong -%}
              {{ state_attr(each, "friendly_name") or each }}{{ " (not found)" if not states[each] }}
              {{- "." if loop.last else ", " }}
            {%- endfor %}
            Under Machine, choose its "Machine condition".
            {%- endfilter %}
      - stop: A choice is wrong

  - variables:
      message: >-
        {{ device_name(sensor) or sensor }}: {{ state_attr(sensor, "summary") }}
  - variables:
      unreachable: >-
        {{ phones | reject("in", states.notify | rejectattr("state", "eq", "unavailable")
                                 | map(attribute="entity_id") | list) | list }}
  - if: "{{ unreachable != [] or phones == [] }}"
    then:
      - action: persistent_notification.create
        data:
          title: Condition changed
          # It is shown as Markdown, where a name must stay text.
          message: >-
            {{ (message ~ (" This could not be sent to " ~ unreachable | join(", ") ~ "." if unreachable else ""))
               | regex_replace("([][`*_<>!~&#\\\\])", "\\\\\\1") }}
  - if: "{{ phones != [] }}"
    then:
      - action: notify.send_message
        target:
          entity_id: !input recipients
        data:
          title: Condition changed
          message: "{{ message }}"
