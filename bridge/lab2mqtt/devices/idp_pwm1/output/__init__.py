"""The dimmer's output. `control` decides, with no I/O; `executor` carries its steps out."""
