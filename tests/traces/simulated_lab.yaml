# Recorded from the simulators, not from real units. The RS-485 adapter echoes, the pump's X is
# 60 counts, so that each reading begins like its alarm, and the chamber uses a decimal comma.
# One alarm comes between junk and a split reply, another on the idle line.
steps:
  - lamp/availability: online
  - lamp/output/set: '{"brightness": 90}'
  - lamp/output: '{"state": "ON", "brightness": 90}'
  - pump/acceleration_x: 0.0073
    pump/shock_count: 2
    chamber/channel_1: 26.4
    chamber/relay_3: ON
only:
  pump/acceleration_x: [0.0073, None]
  pump/shock_count: [0, 1, 2]
  chamber/channel_1: [21.5, 26.4]
