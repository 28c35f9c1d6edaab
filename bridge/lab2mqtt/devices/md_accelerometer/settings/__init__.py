"""The sensor's settings: `codes` converts them, and `registers` and `writer` use the line."""
