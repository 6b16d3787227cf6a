"""Passing the lab's streams on to the run's own processes, with nothing lost at either end."""

from collections import deque
from collections.abc import Callable

from sidelong.hardware.lsl.streams import Outlet
from sidelong.hardware.lsl.tap import Tap
from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.streams import marked_as_other, relay_stream


class OtherStreams:
    """Those that are only recorded. Samples wait here until `recorded` says that they will be."""

    def __init__(self, run_id: str, recorded: Callable[[Outlet], bool]) -> None:
        self._run_id, self._recorded = run_id, recorded
        self._outlets: dict[object, Outlet] = {}
        self._held: dict[Outlet, deque[tuple[Floats, Array]]] = {}

    @property
    def holding(self) -> bool:
        return any(self._held.values())

    def add(self, tap: Tap, chunks: list[tuple[Floats, Array]]) -> None:
        """A stream that restarts as it was stays one stream in the recording."""
        spec = tap.spec
        key = spec.name, spec.type, spec.channels, spec.rate_hz, spec.format
        if key not in self._outlets:
            sender = f"other-{len(self._outlets)}"
            self._outlets[key] = Outlet(
                relay_stream(marked_as_other(tap.xml), self._run_id, sender)
            )
        self._held.setdefault(self._outlets[key], deque()).extend(chunks)

    def send(self) -> None:
        for outlet, chunks in self._held.items():
            while chunks and self._recorded(outlet):
                times, values = chunks.popleft()
                outlet.push(times, values.tolist() if values.dtype == object else values)

    def close(self) -> None:
        for outlet in self._outlets.values():
            outlet.close()
