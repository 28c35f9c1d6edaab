"""The running bridge: its devices, its own actions, and their tie to MQTT."""
