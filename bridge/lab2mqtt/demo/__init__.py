"""The simulated lab for people: behind `lab2mqtt simulate` and `lab2mqtt demo`."""
