blueprint:
  name: "lab2mqtt: switch off on a shock"
  description: >-
    Switches loads off when an accelerometer reports a shock, and leaves them off. It waits for
    those that are unavailable, and tells of any that it cannot switch off. It depends on the
    network and on Home Assistant, so it is no substitute for a safety interlock. A dimmer's own
    key off_on_shock needs neither.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    shock_events:
      name: Accelerometers
      description: Choose "Shock event" of each one.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: event
            device:
              model: M18 shock, vibration and tilt sensor
    loads:
      name: Loads
      description: >-
        Lights, fans, switches and thermostats are turned off, and a heater's power is set to 0. A
        DO 9404's thermostat cannot be turned off, so it is only reported.
      selector:
        entity:
          multiple: true
          filter:
            - domain: [light, fan, switch]
            - domain: climate
              supported_features: [climate.ClimateEntityFeature.TURN_OFF]
            - domain: number
              integration: mqtt
              unit_of_measurement: "%"
              device:
                manufacturer: INDEP
                model: IDP-PWM1-DRIVER
    also_missed:
      name: Also on a missed shock
      description: One that could not be reported when it came, or whose alarm was lost.
      default: true
      selector:
        boolean:
    minimum:
      name: Least strength
      description: >-
        Weaker shocks are ignored. One whose strength is not known counts as strong. With 0, all
        count. Above 0, switching off waits for the strength, for up to 2 seconds.
      default: 0
      selector:
        number:
          min: 0
          max: 32
          step: any
          unit_of_measurement: g
          mode: box
    wait_for_loads:
      name: Wait for unavailable loads
      description: A load that returns within this time is switched off then.
      default: 600
      selector:
        number:
          min: 0
          max: 86400
          unit_of_measurement: s
          mode: box
    recipients:
      name: Phones
      description: Told of a load that could not be switched off. Home Assistant shows that too.
      default: []
      selector:
        entity:
          multiple: true
          filter:
            domain: notify

mode: parallel
max: 100

variables:
  loads: !input loads
  also_missed: !input also_missed
  minimum: !input minimum
  wait_for_loads: !input wait_for_loads
  recipients: !input recipients
  time_to_obey: 15
  stopping: "{{ trigger.get('id') == 'stop' }}"
  # Of the instruments' entities, only a dimmer's output switches a load. A set point or an
  # alarm limit must keep its value, so it is reported instead.
  no_outputs: >-
    {% set found = namespace(entities=[]) %}
    {% for load in ([loads] if loads is string else loads) %}
      {% set model = device_attr(load, "model") %}
      {% if model in ["DO 9404", "M18 shock, vibration and tilt sensor"]
         or model == "IDP-PWM1-DRIVER"
         and state_attr(load, "unit_of_measurement") not in ["%", none] %}
        {% set found.entities = found.entities + [load] %}
      {% endif %}
    {% endfor %}
    {{ found.entities }}
  shock_events: !input shock_events
  checking: "{{ trigger.get('id') == 'check' }}"
  wrong: >-
    {% set found = namespace(entities=[]) %}
    {% for each in ([shock_events] if shock_events is string else shock_events) %}
      {% if "shock" not in state_attr(each, "event_types") | default([], true) %}
        {% set found.entities = found.entities + [each] %}
      {% endif %}
    {% endfor %}
    {{ found.entities + no_outputs }}
  shock: >-
    {% set told = trigger.to_state.attributes if trigger.to_state is defined else {} %}
    {{ {"event_type": told.get("event_type"), "cause": told.get("cause"), "time": told.get("time")} }}

triggers:
  # A state trigger would fire again whenever the entity came back from unavailable.
  - trigger: event.received
    target:
      entity_id: !input shock_events
    options:
      event_type: [shock, missed_shock]
  - trigger: homeassistant
    event: shutdown
    id: stop
  # The choices are checked when an automation is saved, and at each start.
  - trigger: event
    event_type: automation_reloaded
    id: check
  - trigger: homeassistant
    event: start
    id: check

conditions:
  - >-
    {{ state_attr(this.entity_id, "current") > 0 if stopping
       else wrong != [] if checking
       else also_missed or shock.event_type == "shock" }}

actions:
  - if: "{{ checking }}"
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
            Under Accelerometers, choose "Shock event" of each one. Under Loads, the only entities
            of an instrument that can be switched off are a dimmer's output and thermostat.
            {%- endfilter %}
      - stop: A choice is wrong

  # No wait outlasts Home Assistant, so what a run is still waiting for is told now.
  - if: "{{ stopping }}"
    then:
      - variables:
          away: >-
            {{ ([loads] if loads is string else loads) | select("is_state", "unavailable") | list }}
      - if: "{{ away != [] and recipients != [] }}"
        then:
          - action: notify.send_message
            target:
              entity_id: "{{ recipients }}"
            data:
              title: Not switched off
              message: >-
                Home Assistant is stopping, and no longer waits to switch this off after a shock:
                {% for load in away -%}
                  {{ state_attr(load, "friendly_name") or load }}{{ "." if loop.last else ", " }}
                {%- endfor %}
      - stop: Home Assistant is stopping

  # The strength follows the event by a moment, and belongs to it only if its times say so:
  # a Home Assistant that was held up may already show the next shock's.
  - variables:
      gauge: >-
        {{ device_entities(device_id(trigger.entity_id) if shock.time else "") | expand
           | selectattr("attributes.event_peak", "defined") | map(attribute="entity_id")
           | first | default("") }}
      happened: "{{ as_timestamp(shock.time, 0) }}"
  - if: "{{ minimum > 0 and gauge != '' and shock.event_type == 'shock' }}"
    then:
      - wait_template: "{{ as_timestamp(state_attr(gauge, 'time'), 0) >= happened }}"
        timeout: 2
  - variables:
      peak: >-
        {% set peak = dict(states[gauge].attributes) if gauge and states[gauge] else {} %}
        {% set measured = as_timestamp(peak.get("time"), -1) %}
        {% set fits = as_timestamp(peak.get("since"), 0) < happened <= measured
           if shock.event_type == "shock" else measured == happened and shock.cause == "unheard" %}
        {{ {"g": peak.event_peak, "axis": peak.axis, "clipped": peak.clipped}
           if fits and peak.event_peak is number else {} }}
  - condition: template
    value_template: "{{ not peak or peak.clipped or peak.g >= minimum }}"

  - variables:
      pending: "{{ [loads] if loads is string else loads }}"
      told: [] # those that were sent an off, and have not been unavailable since
      told_at: 0
      reported: []
      deadline: "{{ now().timestamp() + wait_for_loads }}"
  - repeat:
      while: "{{ pending != [] }}"
      sequence:
        # A load that returns is told whatever it shows, since that may be its old state.
        - variables:
            due: >-
              {{ (pending | select("has_value") | list + pending | select("is_state", "unknown") | list)
                 | reject("in", told + no_outputs) | list }}
        # One by one, so that a load that fails does not leave the others running.
        - repeat:
            for_each: "{{ due }}"
            sequence:
              - choose:
                  - conditions: "{{ repeat.item.startswith('number.') }}"
                    sequence:
                      - action: number.set_value
                        target:
                          entity_id: "{{ repeat.item }}"
                        data:
                          value: 0
                  - conditions: "{{ repeat.item.startswith('light.') }}"
                    sequence:
                      - action: light.turn_off
                        target:
                          entity_id: "{{ repeat.item }}"
                        data:
                          transition: 0 # whatever fade it has by default
                default:
                  - action: homeassistant.turn_off
                    target:
                      entity_id: "{{ repeat.item }}"
                continue_on_error: true
        # Earlier runs hand over to this one, so that those that wait do not pile up.
        - if: "{{ repeat.first }}"
          then:
            - event: lab2mqtt_switching_off
              event_data:
                automation: "{{ this.entity_id }}"
                deadline: "{{ deadline }}"
        - variables:
            told_at: "{{ now().timestamp() if due else told_at }}"
            done: >-
              {{ (told + due) | select("is_state", ["off", "0", "0.0"]) | list }}
            pending: "{{ pending | reject('in', done + no_outputs) | list }}"
            told: >-
              {{ (told + due) | reject("in", done) | reject("is_state", "unavailable") | list }}
            overdue: "{{ told != [] and now().timestamp() - told_at >= time_to_obey }}"
            given_up: "{{ now().timestamp() >= deadline and (overdue or told == []) }}"
            failed: >-
              {{ (no_outputs + (pending if given_up else told if overdue else []))
                 | reject("in", reported) | list }}
            reported: "{{ reported + failed }}"
        - if: "{{ failed != [] }}"
          then:
            - variables:
                message: >-
                  After a shock, this could not be switched off and may be running:
                  {% for load in failed -%}
                    {{ state_attr(load, "friendly_name") or load }}{{ "." if loop.last else ", " }}
                  {%- endfor %}
            - action: persistent_notification.create
              data:
                title: Not switched off
                # It is shown as Markdown, where a name must stay text.
                message: '{{ message | regex_replace("([][`*_<>!~&#\\\\])", "\\\\\\1") }}'
            - if: "{{ recipients != [] }}"
              then:
                - action: notify.send_message
                  continue_on_error: true
                  target:
                    entity_id: "{{ recipients }}"
                  data:
                    title: Not switched off
                    message: "{{ message }}"
        - if: "{{ given_up or pending == [] }}"
          then:
            - stop: Each load is off, or has been reported
        - variables:
            told: "{{ [] if overdue else told }}"
        - if: "{{ not overdue and pending | select('has_value') | reject('in', told) | list == [] }}"
          then:
            - wait_for_trigger:
                - trigger: state
                  entity_id: !input loads
                  to:
                - trigger: event
                  event_type: lab2mqtt_switching_off
                  event_data:
                    automation: "{{ this.entity_id }}"
              timeout: 5
            # A run can also hear its own event, or that of a run that began just before it.
            - if: >-
                {{ wait.trigger is not none and wait.trigger.platform == "event"
                   and wait.trigger.event.data.deadline > deadline }}
              then:
                - stop: A later shock has taken over
