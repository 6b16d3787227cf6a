"""Waiting on real processes, with a patience that no slow machine should exhaust."""

import sys
import time

_SLOWER = 3 if sys.platform == "win32" else 1
"""Under Wine, processes take that much longer to start."""


def until(condition, timeout_s=90):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s * _SLOWER
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value
