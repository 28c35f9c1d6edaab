"""Reads a user's recordings of vibration, for a simulated sensor to play. Needs NumPy."""
