"""Waiting on real processes, with a patience that no slow machine should exhaust."""

import time


def until(condition, timeout_s=90):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value
