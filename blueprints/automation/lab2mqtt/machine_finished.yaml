blueprint:
  name: "lab2mqtt: notify when a machine has finished"
  description: >-
    Sends one notification at the end of each run, also if Home Assistant was away at the time.
    The accelerometer needs the key `machine: true`.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    run_events:
      name: Machines
      description: The run event of each one.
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
    minimum_run:
      name: Least length of a run
      description: Shorter runs are ignored. With 0, all count.
      default: 0
      selector:
        number:
          min: 0
          max: 10080
          step: any
          unit_of_measurement: min
          mode: box

# Each run stands alone, so a slow phone delays and drops nothing.
mode: parallel
max: 100

variables:
  minimum_run: !input minimum_run

triggers:
  # A state trigger would fire again whenever the entity came back from unavailable.
  - trigger: event.received
    target:
      entity_id: !input run_events
    options:
      event_type: [finished]

conditions:
  - "{{ trigger.to_state.attributes.duration >= 60 * minimum_run }}"

actions:
  - action: notify.send_message
    target:
      entity_id: !input recipients
    data:
      title: Finished
      message: >-
        {% set run = trigger.to_state.attributes -%}
        {% set time = run.time | as_datetime | as_local -%}
        {% set seconds = run.duration | round | int -%}
        {% set minutes = (seconds / 60) | round | int -%}
        {{ device_name(trigger.entity_id) or trigger.to_state.name }}: finished
        at {{ time.strftime("%H:%M" if time.date() == now().date() else "%Y-%m-%d %H:%M") }}, after
        {{ "%d s" % seconds if seconds < 120 else "%d min" % minutes if minutes < 60
           else "%d h %d min" % (minutes // 60, minutes % 60) }}.
