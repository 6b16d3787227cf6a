"""Time in the simulated rig."""

import heapq
import itertools
import threading
from typing import Generic, TypeVar

T = TypeVar("T")


class VirtualClock:
    """Time that passes only when somebody sleeps. Like LSL's, it does not start at zero."""

    def __init__(self, start: float = 1000.0) -> None:
        self._now = start

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now += seconds


class Agenda(Generic[T]):
    """Things that will happen, added in any order by one thread and taken in order by another."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._order = itertools.count()
        self._lock = threading.Lock()

    def add(self, time: float, what: T) -> None:
        with self._lock:
            heapq.heappush(self._heap, (time, next(self._order), what))

    def due(self, until: float) -> list[tuple[float, T]]:
        """Remove and return everything up to this time."""
        taken = []
        with self._lock:
            while self._heap and self._heap[0][0] <= until:
                time, _, what = heapq.heappop(self._heap)
                taken.append((time, what))
        return taken
