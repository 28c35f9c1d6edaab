"""Turns the devices' descriptions, states and events into MQTT messages."""
