"""The parts of `lab2mqtt doctor`."""
