"""Real programs for the tests to run, and ways to watch them."""
