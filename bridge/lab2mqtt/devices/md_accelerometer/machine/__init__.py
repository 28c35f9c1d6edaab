"""The machine that a sensor sits on: `runs` and `condition` decide, and the others publish."""
