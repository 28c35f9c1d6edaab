"""The Delta Ohm DO 9404 regulator."""
