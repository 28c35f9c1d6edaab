"""Finds out what a broker refuses or drops, works around it, and tells the user."""
