"""Samples, peaks and means.

`peaks` and `motion` compute; `sensor`, `scale` and `measuring` use the line.
"""
