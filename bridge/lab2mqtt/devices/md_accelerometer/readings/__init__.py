"""Samples, peaks and means: `poller` has `reader` read them, and `motion` reports them in g."""
