"""Waiting on conditions, with failures that say what was awaited and what was seen."""

import time

DEFAULT_TIMEOUT = 20.0  # generous: it only runs out when a test fails
POLL_INTERVAL = 0.01


def wait_until(condition, what, timeout=DEFAULT_TIMEOUT, *, seen=None, interval=POLL_INTERVAL):
    """Return the first truthy result of `condition()`. `seen()` adds detail to a failure."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while True:
        expired = time.monotonic() >= deadline  # read first, so that a stall gets a last look
        if result := condition():
            return result
        if expired:
            detail = seen() if seen else result
            raise AssertionError(f"Waited {timeout:g} s for {what}; last saw {detail!r}")
        time.sleep(interval)
