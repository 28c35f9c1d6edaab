"""The running bridge: its devices, its own actions, and their connection to MQTT."""
