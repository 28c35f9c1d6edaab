"""Whether the machine runs, and its condition.

`vibration`, `runs` and `condition` decide, with no I/O; the reporters publish and store.
"""
