"""The simulated dimmer. It shares no code with the driver."""

from lab2mqtt.devices.idp_pwm1.simulator.dimmer import Dimmer

__all__ = ["Dimmer"]
