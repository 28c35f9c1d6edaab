"""The MD RS-485 shock and vibration sensor."""
