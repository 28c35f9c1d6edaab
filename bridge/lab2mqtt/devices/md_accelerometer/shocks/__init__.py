"""Alarms, and what the peaks say of them.

`swings` and `judge` decide, with no I/O; `watch` feeds them; `counter`, `peak` and `unheard`
publish and store.
"""
