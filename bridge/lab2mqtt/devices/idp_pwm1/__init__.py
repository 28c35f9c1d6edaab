"""The INDEP IDP-PWM1 dimmer."""
