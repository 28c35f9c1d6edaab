"""Simulated wires and ports. Shares no code with the drivers."""
