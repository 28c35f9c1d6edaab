"""Serial lines: opens ports, sends requests in turn and parses replies. Knows no device type."""
