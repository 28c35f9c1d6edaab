"""The dimmer's output: `control` decides what to do, and `executor` does it on the line."""
