"""A heater's thermostat. `rules` decides, with no I/O; `wiring` feeds it and publishes."""
