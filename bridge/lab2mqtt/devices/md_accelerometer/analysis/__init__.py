"""What is computed from a capture, in a process of its own, with NumPy.

Only `program` does I/O, and the bridge itself imports only `records`.
"""
