"""One folder an instrument. Drivers know no topic."""
