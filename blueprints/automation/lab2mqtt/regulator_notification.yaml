blueprint:
  name: "lab2mqtt: notify on a DO 9404 alarm or fault"
  description: >-
    Sends one notification when an alarm or a fault begins. A gap in the readings does not repeat
    it. One that is still there after Home Assistant restarts is reported again, since it may be new.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    problems:
      name: Alarms and faults
      description: The regulator's relay 3, each channel's fault, and the fault of a heater's thermostat.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: binary_sensor
            device_class: problem
    recipients:
      name: Phones
      description: Or any other notify entities.
      selector:
        entity:
          multiple: true
          filter:
            domain: notify

# One run lasts until every problem is known to be over, and remembers those it has reported.
# That tells "on, unavailable, on" from "off, unavailable, on", which no trigger can.
mode: single
max_exceeded: silent

variables:
  chosen: !input problems
  problems: "{{ [chosen] if chosen is string else chosen }}"

triggers:
  - trigger: state
    entity_id: !input problems
    to: "on"
  - trigger: homeassistant
    event: start

conditions:
  - "{{ problems | select('is_state', 'on') | list != [] }}"

actions:
  - variables:
      reported: []
  - repeat:
      sequence:
        - variables:
            new: "{{ problems | select('is_state', 'on') | reject('in', reported) | list }}"
            reported: "{{ reported | reject('is_state', 'off') | list + new }}"
        - repeat:
            for_each: "{{ new }}"
            sequence:
              - action: notify.send_message
                continue_on_error: true
                target:
                  entity_id: !input recipients
                data:
                  title: "{{ 'Fault' if state_attr(repeat.item, 'cause') else 'Alarm' }}"
                  message: >-
                    {{ state_attr(repeat.item, "friendly_name") or repeat.item }}:
                    {{ state_attr(repeat.item, "cause") or "a problem has begun" }}
        - wait_template: >-
            {{ reported == []
               or reported | select('is_state', 'off') | list != []
               or problems | select('is_state', 'on') | reject('in', reported) | list != [] }}
      until: "{{ reported == [] and problems | select('is_state', 'on') | list == [] }}"
