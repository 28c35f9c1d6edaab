"""Being told to stop."""

import asyncio
import signal


def stop_signal() -> asyncio.Event:
    """Set by SIGINT and SIGTERM, and by SIGHUP unless that is ignored, as under nohup."""
    stop = asyncio.Event()
    # A closed terminal must not skip the failsafes either.
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if each != signal.SIGHUP or signal.getsignal(each) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(each, stop.set)
    return stop
