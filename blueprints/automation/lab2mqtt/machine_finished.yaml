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
      description: Choose "Start or finish" of each one.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: event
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
  recipients: !input recipients
  phones: "{{ [recipients] if recipients is string else recipients }}"
  run_events: !input run_events
  checking: "{{ trigger.get('id') == 'check' }}"
  wrong: >-
    {% set found = namespace(entities=[]) %}
    {% for each in ([run_events] if run_events is string else run_events) %}
      {% if "finished" not in state_attr(each, "event_types") | default([], true) %}
        {% set found.entities = found.entities + [each] %}
      {% endif %}
    {% endfor %}
    {{ found.entities }}
  minimum_run: !input minimum_run

triggers:
  # A state trigger would fire again whenever the entity came back from unavailable.
  - trigger: event.received
    target:
      entity_id: !input run_events
    options:
      event_type: [finished]
  # The choices are checked when an automation is saved, and at each start.
  - trigger: event
    event_type: automation_reloaded
    id: check
  - trigger: homeassistant
    event: start
    id: check

conditions:
  - "{{ wrong != [] if checking else trigger.to_state.attributes.duration >= 60 * minimum_run }}"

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
            Under Machines, choose "Start or finish" of each one.
            {%- endfilter %}
      - stop: A choice is wrong

  - variables:
      message: >-
        {% set run = trigger.to_state.attributes -%}
        {% set time = run.time | as_datetime | as_local -%}
        {% set seconds = run.duration | round | int -%}
        {% set minutes = (seconds / 60) | round | int -%}
        {{ device_name(trigger.entity_id) or trigger.to_state.name }}: finished
        at {{ time.strftime("%H:%M" if time.date() == now().date() else "%Y-%m-%d %H:%M") }}, after
        {{ "%d s" % seconds if seconds < 120 else "%d min" % minutes if minutes < 60
           else "%d h %d min" % (minutes // 60, minutes % 60) }}.
  - variables:
      unreachable: >-
        {{ phones | reject("in", states.notify | rejectattr("state", "eq", "unavailable")
                                 | map(attribute="entity_id") | list) | list }}
  - if: "{{ unreachable != [] or phones == [] }}"
    then:
      - action: persistent_notification.create
        data:
          title: Finished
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
          title: Finished
          message: "{{ message }}"
