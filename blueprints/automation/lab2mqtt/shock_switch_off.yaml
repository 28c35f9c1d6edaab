blueprint:
  name: "lab2mqtt: switch off on a shock"
  description: >-
    Switches loads off when an accelerometer reports a shock, and leaves them off. It depends on
    the network and on Home Assistant, so it is no substitute for a safety interlock.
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
    loads:
      name: Loads
      description: Lights, fans and switches are turned off. A heater's number, like any other, is set to 0.
      selector:
        entity:
          multiple: true
          filter:
            - domain: [light, fan, switch]
            - domain: number
              integration: mqtt
              unit_of_measurement: "%"
    also_missed:
      name: Also on a missed shock
      description: One that came while Home Assistant or the broker was away.
      default: true
      selector:
        boolean:

mode: parallel
max: 100

variables:
  loads: !input loads
  also_missed: !input also_missed

triggers:
  # A state trigger would fire again whenever the entity came back from unavailable.
  - trigger: event.received
    target:
      entity_id: !input shock_events
    options:
      event_type: [shock, missed_shock]

conditions:
  - "{{ also_missed or trigger.to_state.attributes.event_type == 'shock' }}"

actions:
  # One by one, so that a load that fails does not leave the others running.
  - repeat:
      for_each: "{{ [loads] if loads is string else loads }}"
      sequence:
        - if: "{{ repeat.item.startswith('number.') }}"
          then:
            - action: number.set_value
              target:
                entity_id: "{{ repeat.item }}"
              data:
                value: 0
          else:
            - action: homeassistant.turn_off
              target:
                entity_id: "{{ repeat.item }}"
          continue_on_error: true
