blueprint:
  name: "lab2mqtt: notify when something has tipped"
  description: >-
    Sends one notification when a gate, a shelf or a cylinder stays tilted. Vibration and a passing
    knock do not count. First put it where it should be, and press "Set tilt to zero" on its
    accelerometer's page.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    tilt_sensors:
      name: Accelerometers
      description: Choose "Tilt" of each one, not a slope.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: sensor
            unit_of_measurement: "°"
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
    angle:
      name: Angle
      description: >-
        More than this counts as tipped. The next notification needs the tilt to have been back
        under three quarters of it.
      default: 15
      selector:
        number:
          min: 2
          max: 175
          unit_of_measurement: °
          mode: box
    lasting:
      name: For at least
      description: A tilt that is over sooner is not reported.
      default: 10
      selector:
        number:
          min: 0
          max: 86400
          unit_of_measurement: s
          mode: box

# One run lasts until everything is known to be back in place, and remembers what it has reported.
# So neither a gap in the readings nor a tilt that hovers at the limit repeats a notice.
mode: single
max_exceeded: silent

variables:
  recipients: !input recipients
  phones: "{{ [recipients] if recipients is string else recipients }}"
  chosen: !input tilt_sensors
  angle: !input angle
  lasting: !input lasting
  upright: "{{ 0.75 * angle }}"
  time_for_a_reading: 10
  checking: "{{ trigger.get('id') == 'check' }}"
  # Nothing but its id tells the tilt from the pitch and the roll.
  wrong: >-
    {% set found = namespace(entities=[]) %}
    {% for each in ([chosen] if chosen is string else chosen) %}
      {% if state_attr(each, "unit_of_measurement") != "°" or each is search("_(pitch|roll)(_[0-9]+)?$") %}
        {% set found.entities = found.entities + [each] %}
      {% endif %}
    {% endfor %}
    {{ found.entities }}
  sensors: "{{ ([chosen] if chosen is string else chosen) | reject('in', wrong) | unique | list }}"

triggers:
  - trigger: numeric_state
    entity_id: !input tilt_sensors
    above: !input angle
  - trigger: state
    entity_id: !input tilt_sensors
    to: unknown
  # The choices are checked when an automation is saved, and at each start.
  - trigger: event
    event_type: automation_reloaded
    id: check
  - trigger: homeassistant
    event: start
    id: check

conditions:
  - >-
    {{ checking and wrong != [] or sensors | select("is_state", "unknown") | list != []
       or sensors | map("states") | map("float", 0) | select("gt", angle) | list != [] }}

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
            Under Accelerometers, choose "Tilt" of each one.
            {%- endfilter %}

  - variables:
      tipped: {} # by sensor: `since` when, its last `tilt`, and whether it was `told`
      named: [] # those that were reported as having no tilt
  - repeat:
      count: 1000000000 # Home Assistant ends any other kind of loop after 10000 rounds
      sequence:
        - variables:
            seen: "{{ sensors | map('states') | list }}"
            step: >-
              {% set time = now().timestamp() %}
              {% set step = namespace(tipped={}, named=[], notices=[], times=[]) %}
              {% for sensor in sensors %}
                {% set name = device_name(sensor) or state_attr(sensor, "friendly_name") or sensor %}
                {% set tilt, old = states(sensor) | float(none), tipped.get(sensor, {}) %}

                {# A fall can tear the cable off, so the last reading counts until there is another. #}
                {% if (old if tilt is none else tilt > angle or old.get("told") and tilt >= upright) %}
                  {% set case = {"since": old.get("since", time), "told": old.get("told", false),
                                 "tilt": old.tilt if tilt is none else tilt} %}
                  {% if not case.told and time >= case.since + lasting %}
                    {% set text = name ~ " has tipped: it is %.0f° from where it should be." % case.tilt
                       ~ (" Its sensor has given no reading since." if tilt is none else "") %}
                    {% set step.notices = step.notices + [{"id": sensor ~ time, "title": "Tipped", "text": text}] %}
                    {% set case = dict(case, told=true) %}
                  {% elif not case.told %}
                    {% set step.times = step.times + [case.since + lasting] %}
                  {% endif %}
                  {% set step.tipped = dict(step.tipped, **{sensor: case}) %}
                {% elif tilt is none and sensor in named %}
                  {% set step.named = step.named + [sensor] %}
                {% elif is_state(sensor, "unknown") and states[sensor] %}
                  {% set due = states[sensor].last_changed.timestamp() + time_for_a_reading %}
                  {% if time >= due %}
                    {% set text = name ~ " shows no tilt, so you will not be told if it tips. If it has no reference"
                       ~ ' position yet, put it where it should be, and press "Set tilt to zero" on its page.' %}
                    {% set step.notices = step.notices + [{"id": sensor, "title": "No tilt", "text": text}] %}
                    {% set step.named = step.named + [sensor] %}
                  {% else %}
                    {% set step.times = step.times + [due] %}
                  {% endif %}
                {% endif %}
              {% endfor %}
              {{ {"tipped": step.tipped, "named": step.named, "notices": step.notices, "times": step.times} }}
            tipped: "{{ step.tipped }}"
            named: "{{ step.named }}"
        - repeat:
            for_each: "{{ step.notices }}"
            sequence:
              - variables:
                  unreachable: >-
                    {{ phones | reject("in", states.notify | rejectattr("state", "eq", "unavailable")
                                             | map(attribute="entity_id") | list) | list }}
              - if: "{{ unreachable != [] or phones == [] }}"
                then:
                  - action: persistent_notification.create
                    data:
                      notification_id: "{{ this.entity_id }}-{{ repeat.item.id }}"
                      title: "{{ repeat.item.title }}"
                      # It is shown as Markdown, where a name must stay text.
                      message: >-
                        {{ (repeat.item.text ~ (" This could not be sent to " ~ unreachable | join(", ") ~ "." if unreachable else ""))
                           | regex_replace("([][`*_<>!~&#\\\\])", "\\\\\\1") }}
              - if: "{{ phones != [] }}"
                then:
                  - action: notify.send_message
                    continue_on_error: true
                    target:
                      entity_id: !input recipients
                    data:
                      title: "{{ repeat.item.title }}"
                      message: "{{ repeat.item.text }}"
        - if: "{{ not (tipped or named or step.times) }}"
          then:
            - stop: Everything is where it should be
        - wait_template: "{{ seen != sensors | map('states') | list }}"
          timeout: "{{ [step.times | min - now().timestamp(), 0.01] | max | round(3) if step.times else 86400 }}"
