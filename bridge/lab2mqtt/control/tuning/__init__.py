"""Measures a heater, and steers it by what was measured. Nothing here does any I/O.

`experiment` heats once and records the temperature. `fit` finds the `model` that matches the
response. `estimator` runs that model beside the real heater, and `predictive` sets the power.
"""
