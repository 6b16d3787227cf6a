"""A clock for windows that have no part in a session."""

import time


class WallClock:
    """Real time, without loading LSL."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(0.0, seconds))
