"""One connection to the broker: its options, the client, and why connecting failed."""
