"""The sensor's settings and address.

`codes`, `flash` and `arming` decide; the others use the line.
"""
