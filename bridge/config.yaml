# The Home Assistant app. This is not the bridge's own configuration file.
name: lab2mqtt
slug: lab2mqtt
version: "0.3.0"
description: Serial lab instruments in Home Assistant, over MQTT
url: https://github.com/OWNER/lab2mqtt
arch: [aarch64, amd64]
startup: services # before Home Assistant, so that shocks are counted while that starts
timeout: 30 # a stop finishes requests under way, and switches off loads with a failsafe
# The Supervisor archives /data while the app runs, and fails on a file that vanishes meanwhile.
backup_exclude:
  - ".*.new" # the draft of any file
  - "*.json.copy" # the store's second copy, which is removed when the disk has no room for it
uart: true
services: ["mqtt:want"]
map:
  - type: ssl
options:
  id: lab
  mqtt: {}
  ports: []
  log_level: info
schema:
  id: match(^[a-z0-9_]{1,64}$)
  mqtt:
    host: str?
    port: port?
    username: str?
    password: password?
    tls: bool?
    ca_file: str?
    cert_file: str?
    key_file: str?
    discovery_prefix: str?
    status_topic: str?
  ports:
    - port: str # as `device`, one unplugged adapter would keep the app from starting
      baud_rate: list(300|600|1200|2400|4800|9600|19200|57600|115200)?
      timeout: float(0.01,10)?
      quiet_gap: float(0.001,1)?
      rs485: bool?
  log_level: list(debug|info|warning|error)
