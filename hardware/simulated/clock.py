"""Time in the simulated rig: the virtual clock, and a queue of timed events."""

import heapq
import itertools
import threading
from typing import Generic, TypeVar

T = TypeVar("T")


class VirtualClock:
    """A clock that advances only in `sleep`. Like LSL's clock, it does not start at zero."""

    def __init__(self) -> None:
        self._now = 1000.0

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now += seconds


class EventQueue(Generic[T]):
    """Timed events. One thread adds them in any order, and another takes them in order of time."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self._lock = threading.Lock()

    def add(self, time: float, event: T) -> None:
        with self._lock:
            heapq.heappush(self._heap, (time, next(self._order), event))

    def due(self, until: float) -> list[tuple[float, T]]:
        """Remove and return the times and events up to the time `until`."""
        taken = []
        with self._lock:
            while self._heap and self._heap[0][0] <= until:
                time, _, event = heapq.heappop(self._heap)
                taken.append((time, event))
        return taken
