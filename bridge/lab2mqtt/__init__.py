"""Bridge serial lab instruments to Home Assistant over MQTT."""

__version__ = "0.3.0"
