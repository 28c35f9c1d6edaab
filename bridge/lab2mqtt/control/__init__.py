"""A heater's thermostat, for any sensor and any output. It knows no device type.

`rules` decides, with no I/O. `thermostat` feeds it readings and commands, and publishes its state.
"""
