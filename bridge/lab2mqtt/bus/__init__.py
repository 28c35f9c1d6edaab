"""Ports, and the scheduler that owns one line. Knows no device type."""
