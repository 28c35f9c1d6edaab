# A dashboard from stock cards. Paste it into a new dashboard's raw configuration editor, and
# replace the device ids pump, lamp, hood_fan, chamber, heat_mat and probe with your own.
title: Lab
views:
  - title: Lab
    path: lab
    type: sections
    max_columns: 4
    sections:
      - type: grid
        cards:
          - {type: heading, heading: Climate chamber, icon: mdi:thermometer-water}
          - {type: thermostat, entity: climate.chamber, name: Chamber}
          # The target lies midway between these two.
          - {type: tile, entity: number.chamber_relay_1_close_at, name: Heats below, icon: mdi:thermometer-low}
          - {type: tile, entity: number.chamber_relay_2_close_at, name: Cools above, icon: mdi:thermometer-high}
          - {type: humidifier, entity: humidifier.chamber_humidifier_2, name: Humidity}
          - {type: sensor, entity: sensor.chamber_channel_1, name: Temperature, graph: line, detail: 2, hours_to_show: 0.25}
          - {type: sensor, entity: sensor.chamber_channel_2, name: Humidity, graph: line, detail: 2, hours_to_show: 0.25}
          - {type: tile, entity: binary_sensor.chamber_relay_1, name: Heater, icon: mdi:heating-coil, color: deep-orange}
          - {type: tile, entity: binary_sensor.chamber_relay_4, name: Humidifier, icon: mdi:air-humidifier, color: blue}
          - {type: tile, entity: binary_sensor.chamber_relay_2, name: Chiller, icon: mdi:snowflake, color: light-blue}
          - {type: tile, entity: binary_sensor.chamber_relay_5, name: Dryer, icon: mdi:water-off}
          - {type: tile, entity: binary_sensor.chamber_channel_1_fault, name: Thermometer}
          - {type: tile, entity: binary_sensor.chamber_channel_2_fault, name: Hygrometer}
          - {type: tile, entity: binary_sensor.chamber_channel_1_alarm, name: Temperature alarm, grid_options: {columns: full}}
          - {type: tile, entity: binary_sensor.chamber_channel_2_alarm, name: Humidity alarm, grid_options: {columns: full}}

      - type: grid
        cards:
          - {type: heading, heading: Bench, icon: mdi:desk-lamp}
          - type: thermostat
            entity: climate.heat_mat
            features: [{type: climate-hvac-modes}]
          - {type: tile, entity: number.heat_mat_output, name: Power, color: deep-orange}
          - {type: tile, entity: binary_sensor.heat_mat_thermostat_fault, name: Guards}
          - type: tile
            entity: button.heat_mat_tune
            name: Tune
            hide_state: true
            tap_action: &tune
              action: perform-action
              perform_action: button.press
              target: {entity_id: button.heat_mat_tune}
              confirmation: {text: "Heat the mat once, to measure it?"}
            icon_tap_action: *tune
          - {type: tile, entity: binary_sensor.heat_mat_probe_test, name: Probe test}
          - {type: tile, entity: sensor.heat_mat_tuning, name: Tuning, state_content: [state, step], grid_options: {columns: full}}
          - type: sensor
            entity: sensor.probe_channel_1
            name: Mat temperature
            limits: {min: 15, max: 45}
            graph: line
            detail: 2
            hours_to_show: 0.25
            grid_options: {columns: full}
          - type: tile
            entity: light.lamp
            features: [{type: light-brightness}]
          - type: tile
            entity: fan.hood_fan
            features: [{type: fan-speed}]

      - type: grid
        cards:
          - {type: heading, heading: Vacuum pump, icon: mdi:pump}
          - {type: tile, entity: binary_sensor.pump_running, name: Motor, color: green}
          - {type: tile, entity: sensor.pump_temperature, name: Temperature}
          - {type: tile, entity: sensor.pump_run_time, name: Run time}
          - {type: tile, entity: sensor.pump_starts, name: Starts}
          - type: sensor
            entity: sensor.pump_vibration
            name: Vibration
            graph: line
            detail: 2
            hours_to_show: 0.25
            grid_options: {columns: full}
          - {type: tile, entity: sensor.pump_pitch, name: Pitch}
          - {type: tile, entity: sensor.pump_roll, name: Roll}
          - {type: heading, heading: Shocks, icon: mdi:vibrate}
          - {type: tile, entity: binary_sensor.pump_shock, name: Shock, color: red}
          - {type: tile, entity: sensor.pump_shock_count, name: Count}
          - {type: tile, entity: sensor.pump_last_shock, name: Last}
          - {type: tile, entity: sensor.pump_shock_peak, name: Strength}
          - type: tile
            entity: number.pump_shock_threshold
            name: Threshold
            features: [{type: numeric-input, style: buttons}]
          - type: tile
            entity: select.pump_full_scale
            name: Full scale
            features: [{type: select-options}]

      - type: grid
        cards:
          - {type: heading, heading: Pump condition, icon: mdi:waveform}
          - {type: tile, entity: sensor.pump_condition, name: Condition, grid_options: {columns: full}}
          - {type: tile, entity: sensor.pump_deviation, name: Change from normal, grid_options: {columns: full}}
          - type: markdown
            content: "{{ state_attr('sensor.pump_condition', 'summary') or 'The sensor is offline.' }}"
          - type: picture-entity
            entity: image.pump_spectrum
            show_name: false
            show_state: false
            visibility: [{condition: state, entity: image.pump_spectrum, state_not: [unknown, unavailable]}]
          - type: tile
            entity: button.pump_capture
            name: Capture
            hide_state: true
            tap_action: &capture
              action: perform-action
              perform_action: button.press
              target: {entity_id: button.pump_capture}
            icon_tap_action: *capture
          - {type: tile, entity: sensor.pump_dominant_frequency, name: Frequency}
          - {type: tile, entity: sensor.pump_rms, name: RMS}
          - {type: tile, entity: sensor.pump_velocity_rms, name: Velocity}
          - {type: heading, heading: Learning, icon: mdi:school-outline}
          - type: tile
            entity: button.pump_learn_rest
            name: Learn rest
            hide_state: true
            tap_action: &learn_rest
              action: perform-action
              perform_action: button.press
              target: {entity_id: button.pump_learn_rest}
              confirmation: {text: "Is the machine stopped?"}
            icon_tap_action: *learn_rest
          - type: tile
            entity: button.pump_learn_baseline
            name: Learn baseline
            hide_state: true
            tap_action: &learn_baseline
              action: perform-action
              perform_action: button.press
              target: {entity_id: button.pump_learn_baseline}
              confirmation: {text: "Is the machine healthy?"}
            icon_tap_action: *learn_baseline
