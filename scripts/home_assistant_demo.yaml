# The demo adds this view to those of examples/dashboard.yaml.
- title: Automations
  path: automations
  type: sections
  sections:
    - type: grid
      cards:
        - {type: heading, heading: Demo phone, icon: mdi:cellphone-message}
        - type: markdown
          content: |-
            {% for each in state_attr("sensor.demo_phone_messages", "messages") or [] %}
            **{{ each.time }}** {{ each.text | regex_replace("([][`*_<>!~&#\\\\])", "\\\\\\1") }}
            {% else %}
            No message yet.
            {% endfor %}
    - type: grid
      cards:
        - {type: heading, heading: Try a blueprint, icon: mdi:robot}
        - type: markdown
          content: |-
            Open the [blueprints](/config/blueprint/dashboard), choose one, and give it the **Demo phone**. With no phone, the message comes under **Notifications** in the sidebar.

            The demo knocks the pump every minute. Every four minutes:

            - the pump's bearing wears, until its condition is "changed"
            - the chamber's door is left open, which raises the chamber's alarms
            - the pump tips by 30°
            - the pump finishes its run, and rests
