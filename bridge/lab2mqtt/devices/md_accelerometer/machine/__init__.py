"""What `machine: true` adds: whether the machine runs, and whether its vibration has changed."""
