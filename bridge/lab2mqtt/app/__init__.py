"""The bridge as a Home Assistant app."""
