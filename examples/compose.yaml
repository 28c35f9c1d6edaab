# The bridge in Docker. Its file is data/lab2mqtt.yaml, beside this one; see docs/installing.md.
name: lab2mqtt
services:
  lab2mqtt:
    build: ../bridge
    command: [run, /data/lab2mqtt.yaml]
    restart: unless-stopped
    stop_grace_period: 30s # a stop may need this long to switch heaters off
    init: true
    user: "1000:1000" # the owner of ./data: id -u, id -g
    group_add: ["20"] # the ports' group: stat -c %g /dev/ttyUSB0
    volumes:
      - ./data:/data
      # Unlike `devices:`, this follows an adapter that is replugged, or absent at the start.
      - /dev:/dev:ro
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
      # - c 204:* rw # a Raspberry Pi's ttyAMA ports
      # - c 4:64 rw # ttyS0, on a PC or a Raspberry Pi
    extra_hosts: ["host.docker.internal:host-gateway"] # for a broker on this machine
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local # rotates
