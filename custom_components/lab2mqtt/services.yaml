get_settings:
  fields:
    device_id: &any_device
      required: true
      selector:
        device:
          filter:
            - &is_accelerometer
              integration: mqtt
              manufacturer: MD
              model: M18 shock, vibration and tilt sensor
            - &is_dimmer
              integration: mqtt
              manufacturer: INDEP
              model: IDP-PWM1-DRIVER
            - &is_regulator
              integration: mqtt
              manufacturer: Delta Ohm
              model: DO 9404

set_settings:
  fields:
    device_id: *any_device
    settings:
      required: true
      example: '{"shock_threshold": 1.5}'
      selector:
        object:
    save:
      default: true
      selector:
        boolean:
    confirm:
      default: false
      selector:
        boolean:
    backup:
      collapsed: true
      fields:
        format:
          example: 1
          selector:
            number:
              min: 1
              max: 1000000
              mode: box
        type:
          selector:
            select:
              translation_key: type
              options: [md_accelerometer, idp_pwm1, do9404]
        info:
          selector:
            object:

restore_settings:
  fields:
    device_id: &built_in_device
      required: true
      selector:
        device:
          filter: [*is_accelerometer, *is_dimmer, *is_regulator]
    confirm:
      default: false
      selector:
        boolean:

keep_settings:
  fields:
    device_id: *built_in_device

adopt:
  fields:
    device_id:
      required: true
      selector:
        device:
          filter: [*is_accelerometer, *is_dimmer]
    from_address:
      default: 0
      selector:
        number:
          min: 0
          max: 126
          mode: box
    confirm: &confirm
      required: true
      default: false
      selector:
        boolean:

save_settings:
  fields:
    device_id: &accelerometer
      required: true
      selector:
        device:
          filter: [*is_accelerometer]

recall_settings:
  fields:
    device_id: *accelerometer

factory_reset:
  fields:
    device_id: *accelerometer
    confirm: *confirm

set_address:
  fields:
    device_id: *accelerometer
    address:
      required: true
      example: 3
      selector:
        number:
          min: 0
          max: 126
          mode: box
    confirm: *confirm

calibrate:
  fields:
    device_id: *accelerometer

set_reference:
  fields:
    device_id: *accelerometer

capture:
  fields:
    device_id: *accelerometer
    samples:
      default: false
      selector:
        boolean:

learn_rest:
  fields:
    device_id: *accelerometer

learn_baseline:
  fields:
    device_id: *accelerometer
    captures:
      default: 30
      selector:
        number:
          min: 3
          max: 200
          mode: box
    interval:
      default: 120
      selector:
        number:
          min: 0
          max: 86400
          step: any
          unit_of_measurement: s
          mode: box

cancel_learning:
  fields:
    device_id: *accelerometer

forget_baseline:
  fields:
    device_id: *accelerometer
    confirm: *confirm

reset_run_time:
  fields:
    device_id: *accelerometer
    confirm: *confirm

read_memory:
  fields:
    device_id: &dimmer
      required: true
      selector:
        device:
          filter: [*is_dimmer]
    address: &memory_address
      required: true
      example: 0
      selector:
        number:
          min: 0
          max: 239
          mode: box
    length:
      default: 1
      selector:
        number:
          min: 1
          max: 240
          mode: box

write_memory:
  fields:
    device_id: *dimmer
    address: *memory_address
    bytes:
      required: true
      example: "[1, 2, 3]"
      selector:
        object:

set_baud_rate:
  fields:
    device_id: *dimmer
    baud_rate:
      required: true
      example: 57600
      selector:
        select:
          options: ["9600", "19200", "57600", "115200"]
    confirm: *confirm

tune:
  fields:
    device_id: *dimmer
    target:
      example: 37
      selector:
        number:
          min: -10000
          max: 10000
          step: any
          unit_of_measurement: °
          mode: box

dump_setup:
  fields:
    device_id: &regulator
      required: true
      selector:
        device:
          filter: [*is_regulator]

set_serial_number:
  fields:
    device_id: *regulator
    serial_number:
      required: true
      example: '"012345"'
      selector:
        text:
    confirm: *confirm

reset:
  fields:
    device_id: *regulator
    confirm: *confirm

accept_unit:
  fields:
    device_id: *regulator

reload:
  fields:
    device_id: &bridge
      selector:
        device:
          filter:
            - integration: mqtt
              manufacturer: lab2mqtt
              model: Bridge

forget_load:
  fields:
    device_id: *bridge
    device:
      required: true
      example: heat_mat
      selector:
        text:
    confirm: *confirm
