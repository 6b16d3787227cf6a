"""Finding the lab's streams, and finding them again when they restart."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from sidelong.hardware.eeg.amplifier import STAND_IN, could_be_eeg, listed, say_several
from sidelong.hardware.lsl.streams import Found, configure, find_streams
from sidelong.hardware.lsl.tap import Tap
from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import DeviceError, SidelongError
from sidelong.session.lab_markers.settings import MarkerMap

_REST_S = 0.05


@dataclass(eq=False)
class Source:
    """One of the lab's streams, through all its restarts."""

    title: str
    """For messages."""
    fits: Callable[[Found], bool]
    taps: deque[Tap] = field(default_factory=deque)
    """Oldest first. The reader removes those that it has read to their end."""
    latest: Tap | None = None

    @property
    def open(self) -> bool:
        return bool(self.latest and self.latest.open)


class Sources:
    """A thread that subscribes to the EEG, the markers and the further streams to be recorded.

    A script may begin as soon as its streams have a consumer, so this process is the only one, and
    keeps all that comes from that moment. The markers get none before there is EEG.
    """

    def __init__(self, eeg: EegSettings, markers: MarkerMap) -> None:
        configure()  # here, because nobody would hear of the thread's refusal
        names = (markers.stream, *markers.record)
        self.eeg = Source("the EEG", lambda it: could_be_eeg(it, eeg) and it.name not in names)
        self.markers = _named("the marker stream", markers.stream) if markers.stream else None
        self.others = [
            _named("the stream", name)
            for name in dict.fromkeys(markers.record)
            if name != markers.stream
        ]
        self.arrived = threading.Event()
        """Set whenever samples come."""
        self.seen: list[Found] = []
        self.error: SidelongError | None = None
        """Why a stream that has never been open cannot be taken."""
        self._needed = [source for source in (self.markers, self.eeg) if source]
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="sources", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Take no more. What has come can still be read."""
        self._closed.set()
        self._thread.join()
        for source in (*self._needed, *self.others):
            if source.latest:
                source.latest.close()

    def _follow(self) -> None:
        while not self._closed.wait(_REST_S):
            before, self.seen = self.seen, find_streams()
            new = {
                source: found
                for source in (*self._needed, *self.others)
                if (found := self._successor(source))
            }
            if not (self.eeg.latest or self.eeg in new):
                continue
            # A script that sends both may have made the second just after this search.
            missing = any(not (source.open or source in new) for source in self._needed)
            if missing and not any(found in before for found in new.values()):
                continue
            with ThreadPoolExecutor() as pool:  # at the same moment, whichever the script waits for
                list(pool.map(self._open, new, new.values()))

    def _successor(self, source: Source) -> Found | None:
        """The stream to subscribe to now, if it is another than before."""
        fits = [found for found in self.seen if source.fits(found)]
        if (tap := source.latest) is None:
            if len({(found.name, found.host) for found in fits}) > 1:
                self.error = DeviceError(self._say_several(source, fits))
                return None
        else:
            fits = [it for it in fits if (it.name, it.host) == (tap.found.name, tap.found.host)]
        # An interpreter that runs a script again, as MATLAB does, may keep the old outlet too.
        newest = max(fits, key=lambda found: found.created, default=None)
        if not (newest and tap and tap.open):
            return newest
        if tap.found in fits:
            return newest if newest != tap.found and source is not self.eeg else None
        return newest

    def _say_several(self, source: Source, fits: Sequence[Found]) -> str:
        if source is self.eeg:
            return say_several(fits)
        return f"Several computers have {source.title}: {listed(fits)}. Give each its own name."

    def _open(self, source: Source, found: Found) -> None:
        with suppress(SidelongError):  # it has gone again, or does not answer yet
            tap = Tap(found, self.arrived)
            if source.latest:
                source.latest.close()
            source.taps.append(tap)
            source.latest = tap


def _named(kind: str, name: str) -> Source:
    return Source(
        f"{kind} '{name}'", lambda it: it.name == name and not it.source_id.startswith(STAND_IN)
    )
