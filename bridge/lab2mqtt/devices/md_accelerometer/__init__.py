"""The MD accelerometer.

`protocol`, `layouts` and `counts` hold its bytes and values, and `profile` and `entities` declare
it. `node` and `capture` use the line. Each folder is one subject, and `driver` joins them.
"""
