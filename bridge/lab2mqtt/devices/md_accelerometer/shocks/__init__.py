"""Alarms and shocks: `detector` decides, `monitor` feeds it, and `counter` publishes."""
