"""The parts of `lab2mqtt simulate` and `lab2mqtt demo`."""
