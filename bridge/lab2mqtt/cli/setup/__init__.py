"""The parts of `init`."""
