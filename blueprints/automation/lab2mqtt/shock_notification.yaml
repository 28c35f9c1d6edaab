blueprint:
  name: "lab2mqtt: notify on a shock"
  description: >-
    Sends a notification for each shock, with its strength, and for shocks that could not be
    reported when they came, with the reason.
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
    recipients:
      name: Phones
      description: Or any other notify entities. With none, Home Assistant shows the notification itself.
      default: []
      selector:
        entity:
          multiple: true
          filter:
            domain: notify
    minimum:
      name: Least strength
      description: >-
        Weaker shocks are ignored. One whose strength is not known counts as strong. With 0, all
        count.
      default: 0
      selector:
        number:
          min: 0
          max: 32
          step: any
          unit_of_measurement: g
          mode: box

# Each run stands alone, so a slow phone delays and drops nothing.
mode: parallel
max: 100

variables:
  recipients: !input recipients
  phones: "{{ [recipients] if recipients is string else recipients }}"
  shock_events: !input shock_events
  checking: "{{ trigger.get('id') == 'check' }}"
  wrong: >-
    {% set found = namespace(entities=[]) %}
    {% for each in ([shock_events] if shock_events is string else shock_events) %}
      {% if "shock" not in state_attr(each, "event_types") | default([], true) %}
        {% set found.entities = found.entities + [each] %}
      {% endif %}
    {% endfor %}
    {{ found.entities }}
  minimum: !input minimum
  shock: >-
    {% set told = trigger.to_state.attributes if trigger.to_state is defined else {} %}
    {{ {"event_type": told.get("event_type"), "cause": told.get("cause"), "time": told.get("time"),
        "count": told.get("count"), "reason": told.get("reason")} }}

triggers:
  # A state trigger would fire again whenever the entity came back from unavailable.
  - trigger: event.received
    target:
      entity_id: !input shock_events
    options:
      event_type: [shock, missed_shock]
  # The choices are checked when an automation is saved, and at each start.
  - trigger: event
    event_type: automation_reloaded
    id: check
  - trigger: homeassistant
    event: start
    id: check

conditions:
  - "{{ not checking or wrong != [] }}"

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
            Under Accelerometers, choose "Shock event" of each one.
            {%- endfilter %}
      - stop: A choice is wrong

  # The strength follows the event by a moment, and belongs to it only if its times say so:
  # a Home Assistant that was held up may already show the next shock's.
  - variables:
      gauge: >-
        {{ device_entities(device_id(trigger.entity_id) if shock.time else "") | expand
           | selectattr("attributes.event_peak", "defined") | map(attribute="entity_id")
           | first | default("") }}
      happened: "{{ as_timestamp(shock.time, 0) }}"
  - if: "{{ gauge != '' and shock.event_type == 'shock' }}"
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
      message: >-
        {% set time = (shock.time or now()) | as_datetime(now()) | as_local -%}
        {{ device_name(trigger.entity_id) or trigger.to_state.name }}:
        {{ shock["count"] }} {{ "alarm" if shock["count"] == 1 else "alarms" }}
        at {{ time.strftime("%H:%M:%S" if time.date() == now().date() else "%Y-%m-%d %H:%M:%S") }}
        {%- if peak -%}
          , {{ "the hardest " if shock["count"] > 1 }}{{ "at least " if peak.clipped -}}
          {{ "%.2f" | format(peak.g) }} g{{ " on " ~ peak.axis | upper if shock["count"] == 1 }}
        {%- endif -%}
        {%- if shock.cause == "unheard" -%}
          , found afterwards in the sensor's peaks
        {%- elif shock.event_type == "missed_shock" -%}
          , reported late
          {{- {"instrument": " because the sensor was offline",
               "broker": " because the bridge could not reach the broker",
               "home_assistant": " because Home Assistant was not listening"}.get(shock.reason, "") }}
        {%- endif %}.
  - variables:
      unreachable: >-
        {{ phones | reject("in", states.notify | rejectattr("state", "eq", "unavailable")
                                 | map(attribute="entity_id") | list) | list }}
  - if: "{{ unreachable != [] or phones == [] }}"
    then:
      - action: persistent_notification.create
        data:
          title: "{{ 'Missed shock' if shock.event_type == 'missed_shock' else 'Shock' }}"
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
          title: "{{ 'Missed shock' if shock.event_type == 'missed_shock' else 'Shock' }}"
          message: "{{ message }}"
