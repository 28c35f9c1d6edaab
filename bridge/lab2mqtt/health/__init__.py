"""Tells Docker and systemd that the bridge is alive."""
