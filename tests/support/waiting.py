"""Waits for real processes, with a time-out that no slow machine should reach."""

import sys
import time

_SLOWER = 3 if sys.platform == "win32" else 1
"""Under Wine, processes take that much longer to start."""


def until(condition, timeout_s=90):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout_s * _SLOWER
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s * _SLOWER} s"
        time.sleep(0.02)
    return value
