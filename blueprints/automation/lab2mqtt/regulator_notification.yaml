blueprint:
  name: "lab2mqtt: notify on an alarm or a fault"
  description: >-
    Says what is wrong when an alarm or a fault begins. It can also remind you, give the all-clear,
    and tell you that an instrument is offline. A gap in the readings does not repeat a notice. A
    problem that is still there after Home Assistant restarts is reported again, since it may be new.
  domain: automation
  homeassistant:
    min_version: 2026.10.0
  input:
    problems:
      name: Alarms and faults
      description: >-
        A regulator's alarms and faults, the fault of a heater's thermostat, and the bridge's
        warning that a load may still be on.
      selector:
        entity:
          multiple: true
          filter:
            integration: mqtt
            domain: binary_sensor
            device_class: problem
    recipients:
      name: Phones
      description: Or any other notify entities. With none, Home Assistant shows the notification itself.
      default: []
      selector:
        entity:
          multiple: true
          filter:
            domain: notify
    delay:
      name: Delay
      description: >-
        A problem that is over sooner is not reported, so that an opened door wakes nobody. A
        heater's fault and a load that may still be on are always reported at once.
      default: 0
      selector:
        number:
          min: 0
          max: 10080
          step: any
          unit_of_measurement: min
          mode: box
    repeat_every:
      name: Repeat every
      description: >-
        The notice is sent again until the problem is over. With 0, it is sent once.
      default: 0
      selector:
        number:
          min: 0
          max: 10080
          step: any
          unit_of_measurement: min
          mode: box
    all_clear:
      name: All-clear
      description: Also say when a problem that was reported is over.
      default: false
      selector:
        boolean:
    offline_after:
      name: Report as offline after
      description: >-
        An instrument that is offline raises no alarm. This watches the instruments of the alarms
        and faults above, and their bridge. With 0, being offline is not reported.
      default: 0
      selector:
        number:
          min: 0
          max: 10080
          step: any
          unit_of_measurement: min
          mode: box
    instruments:
      name: Also report these as offline
      description: Further instruments, such as an accelerometer. They need the time above.
      default: []
      selector:
        device:
          multiple: true
          filter:
            - {integration: mqtt, model: DO 9404}
            - {integration: mqtt, model: IDP-PWM1-DRIVER}
            - {integration: mqtt, model: "M18 shock, vibration and tilt sensor"}

# One run lasts until every problem is known to be over, and remembers those it has reported.
# That tells "on, unavailable, on" from "off, unavailable, on", which no trigger can.
mode: single
max_exceeded: silent

trigger_variables:
  chosen: !input problems
  problems: "{{ [chosen] if chosen is string else chosen }}"
  offline_after: !input offline_after
  others: !input instruments
  instruments: "{{ [others] if others is string else others }}"

variables:
  recipients: !input recipients
  phones: "{{ [recipients] if recipients is string else recipients }}"
  delay: !input delay
  repeat_every: !input repeat_every
  all_clear: !input all_clear
  checking: "{{ trigger.get('id') == 'check' }}"
  wrong: >-
    {% set found = namespace(entities=[]) %}
    {% for each in problems %}
      {% if not states[each] or states(each) not in ["on", "off", "unknown", "unavailable"] %}
        {% set found.entities = found.entities + [each] %}
      {% endif %}
    {% endfor %}
    {{ found.entities }}

triggers:
  - trigger: state
    entity_id: !input problems
    to: "on"
  # A device is offline when most of its entities are: a heater's fault stays available.
  - trigger: template
    value_template: &any_offline >-
      {% set found = namespace(offline=false) %}
      {% for device in (problems | map("device_id") | select | list + instruments) | unique if offline_after %}
        {% set all = device_entities(device) %}
        {% if all | select("is_state", "unavailable") | list | count > all | count / 2 %}
          {% set found.offline = true %}
        {% endif %}
      {% endfor %}
      {{ found.offline }}
  # The choices are checked when an automation is saved, and at each start.
  - trigger: event
    event_type: automation_reloaded
    id: check
  - trigger: homeassistant
    event: start
    id: check

conditions:
  - or:
      - "{{ problems | select('is_state', 'on') | list != [] or checking and wrong != [] }}"
      - condition: template
        value_template: *any_offline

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
            Under Alarms and faults, choose sensors that show OK or Problem.
            {%- endfilter %}

  - variables:
      devices: >-
        {% set own = problems | map("device_id") | select | list + instruments if offline_after else [] %}
        {{ (own + own | map("device_attr", "via_device_id") | select | list) | unique | list }}
      watched: "{{ devices | map('device_entities') | sum(start=[]) }}"
      # What is not known to be over, by the id of its sensor, or of the device that is offline.
      # Each has the times `since` and `told`, and its `title` and `text`.
      cases: {}
  - repeat:
      count: 1000000000 # Home Assistant ends any other kind of loop after 10000 rounds
      sequence:
        - variables:
            seen: "{{ (problems | map('states') | list) + (watched | select('is_state', 'unavailable') | list) }}"
            offline: >-
              {% set found = namespace(devices=[]) %}
              {% for device in devices %}
                {% set all = device_entities(device) %}
                {% if all | select("is_state", "unavailable") | list | count > all | count / 2 %}
                  {% set found.devices = found.devices + [device] %}
                {% endif %}
              {% endfor %}
              {{ found.devices }}
            step: >-
              {% set time = now().timestamp() %}
              {% set step = namespace(cases={}, notices=[], wake=time + 86400) %}
              {% for key in (problems + devices) | unique %}
                {% set is_device = key in devices %}
                {% set device = key if is_device else device_id(key) %}
                {% set owner = device_name(device) if device else "" %}
                {% set name = owner if is_device else state_attr(key, "friendly_name") or key %}
                {% set active = key in offline if is_device else is_state(key, "on") %}
                {% set over = not active if is_device else is_state(key, "off") %}
                {% set bridge = device_attr(key, "via_device_id") if is_device else none %}
                {% set old = cases.get(key, {}) %}
                {# The bridge's notice stands for its instruments, whose time starts anew after it. #}
                {% set old = {} if cases.get(bridge, {}).get("told") and not old.get("told") else old %}

                {% if over and old.get("told") and all_clear %}
                  {% set text = name ~ (" is online again." if is_device else ": the problem is over.") %}
                  {% set step.notices = step.notices
                     + [{"id": key ~ old.since ~ "over", "title": "All clear", "text": text}] %}
                {% elif bridge in offline and not over %}
                  {% set step.cases = dict(step.cases, **{key: old or {"since": time, "told": 0}}) %}
                {% elif active or old and not over %}
                  {% set model = device_attr(key, "model") if device else none %}
                  {% set is_heater = model in ["IDP-PWM1-DRIVER", "Bridge"] %}
                  {% set case = {"since": old.get("since", time), "told": old.get("told", 0),
                                 "title": old.get("title"), "text": old.get("text")} %}
                  {% set wait = 60 * offline_after if is_device else 0 if is_heater else 60 * delay %}
                  {% if is_device %}
                    {% set case = dict(case, title="Offline", text=name ~ " is offline, so " ~ (
                       "none of its instruments can raise an alarm. Check its computer and the broker."
                       if model == "Bridge" else "it can raise no alarm. Check its power and its cable.")) %}
                  {% elif active %}
                    {% set message, cause = state_attr(key, "message"), state_attr(key, "cause") %}
                    {% set case = dict(case, title="Fault" if cause or is_heater else "Alarm",
                       text=name ~ ": " ~ (cause or "a problem has begun") ~ "." if not message
                       else message | string if owner in message | string else owner ~ ": " ~ message) %}
                    {# After a restart, the attributes may arrive behind the state. #}
                    {% set wait = wait if message else [wait, 1] | max %}
                  {% endif %}

                  {% set pause = [60 * repeat_every, 1] | max if repeat_every else 1e9 %}
                  {% if time >= (case.told + pause if case.told else case.since + wait) %}
                    {% set began = case.since | as_datetime | as_local %}
                    {% set began = began.strftime("%H:%M" if began.date() == now().date() else "%Y-%m-%d %H:%M") %}
                    {% set text = ("Reminder: " if case.told else "") ~ case.text
                       ~ (" It began at " ~ began ~ "." if case.told or wait >= 60 else "")
                       ~ ("" if active else " There is no reading now, so it may not be over.") %}
                    {% set step.notices = step.notices + [{"id": key ~ case.since, "title": case.title, "text": text}] %}
                    {% set case = dict(case, told=time) %}
                  {% endif %}
                  {% set step.wake = [step.wake, case.told + pause if case.told else case.since + wait] | min %}
                  {% set step.cases = dict(step.cases, **{key: case}) %}
                {% endif %}
              {% endfor %}
              {{ {"cases": step.cases, "notices": step.notices, "wake": step.wake} }}
            cases: "{{ step.cases }}"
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
        # Sending takes time, in which another problem may begin. So only a quiet round is the last.
        - if: "{{ not cases and not step.notices }}"
          then:
            - stop: Every problem is over
        - wait_template: >-
            {{ not cases
               or seen != (problems | map("states") | list) + (watched | select("is_state", "unavailable") | list) }}
          timeout: "{{ [step.wake - now().timestamp(), 0.01] | max | round(3) }}"
