"""The table that `lab2mqtt log` writes."""
