"""The lab's own LSL streams: finding them, finding them again after a restart, and relaying."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

from sidelong.hardware.eeg.amplifier import (
    OWN_SOURCE_PREFIX,
    could_be_eeg,
    describe_streams,
    several_eeg_message,
)
from sidelong.hardware.lsl.buffered import BufferedInlet
from sidelong.hardware.lsl.streams import (
    FoundStream,
    Outlet,
    configure,
    find_streams,
)
from sidelong.realtime.threads import BackgroundThread
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import DeviceError, SidelongError
from sidelong.session.storage.streams import marked_as_lab_stream, relay_stream

_SEARCH_EVERY_S = 0.05


@dataclass(eq=False)
class LabStream:
    """One of the lab's streams, through all its restarts."""

    title: str
    """What messages call it."""
    matches: Callable[[FoundStream], bool]
    inlets: deque[BufferedInlet] = field(default_factory=deque)
    """An inlet for each start of the stream, oldest first. The reader removes the finished ones."""
    latest: BufferedInlet | None = None

    @property
    def open(self) -> bool:
        return bool(self.latest and self.latest.open)


class LabStreams(BackgroundThread):
    """Subscribes, in a thread, to the EEG, the markers and any other streams to be recorded.

    A script may begin as soon as its streams have a consumer. So this process is their only
    consumer, and keeps everything from that moment on. It does not subscribe to the markers before
    there is EEG.
    """

    def __init__(self, eeg: EegSettings, markers: MarkerMap) -> None:
        configure()  # not in the thread, where an error would go unnoticed
        names = (markers.stream, *markers.record)
        self.eeg = LabStream("the EEG", lambda it: could_be_eeg(it, eeg) and it.name not in names)
        self.markers = _by_name("the marker stream", markers.stream) if markers.stream else None
        self.others = [
            _by_name("the stream", name)
            for name in dict.fromkeys(markers.record)
            if name != markers.stream
        ]
        self.arrived = threading.Event()
        """Set whenever samples arrive on any of the streams."""
        self.seen: list[FoundStream] = []
        self.error: SidelongError | None = None
        """Why a stream could not be subscribed to for the first time."""
        self.required = [source for source in (self.eeg, self.markers) if source]
        """The streams without which there can be no trial."""
        super().__init__("lab streams")

    def close(self) -> None:
        """Stop receiving. What has arrived can still be read."""
        super().close()
        for source in (*self.required, *self.others):
            if source.latest:
                source.latest.close()

    def _run(self) -> None:
        while not self._closed.wait(_SEARCH_EVERY_S):
            before, self.seen = self.seen, find_streams()
            new = {
                source: found
                for source in (*reversed(self.required), *self.others)
                if (found := self._next_stream(source))
            }
            if not (self.eeg.latest or self.eeg in new):
                continue
            # A script that sends EEG and markers may have opened the second after this search.
            missing = any(not (source.open or source in new) for source in self.required)
            if missing and not any(found in before for found in new.values()):
                continue
            with ThreadPoolExecutor() as pool:  # together: the script may start on any of them
                list(pool.map(self._open, new, new.values()))

    def _next_stream(self, source: LabStream) -> FoundStream | None:
        """Return the stream to subscribe to now, or None if there is no new one."""
        matches = [found for found in self.seen if source.matches(found)]
        if (inlet := source.latest) is None:
            if len({(found.name, found.host) for found in matches}) > 1:
                self.error = DeviceError(self._ambiguity_message(source, matches))
                return None
        else:
            same = inlet.found.name, inlet.found.host
            matches = [found for found in matches if (found.name, found.host) == same]
        # An interpreter that runs a script again, as MATLAB does, may keep the old outlet too.
        newest = max(matches, key=lambda found: found.created, default=None)
        if inlet and inlet.open and inlet.found in matches:
            return None if newest == inlet.found or source is self.eeg else newest
        return newest

    def _ambiguity_message(self, source: LabStream, matches: Sequence[FoundStream]) -> str:
        if source is self.eeg:
            return several_eeg_message(matches)
        names = describe_streams(matches)
        return f"Several computers have {source.title}: {names}. Give each its own name."

    def _open(self, source: LabStream, found: FoundStream) -> None:
        with suppress(SidelongError):  # the stream has ended, or does not answer yet
            inlet = BufferedInlet(found, self.arrived)
            if source.latest:
                source.latest.close()
            source.inlets.append(inlet)
            source.latest = inlet


def _by_name(kind: str, name: str) -> LabStream:
    return LabStream(
        f"{kind} '{name}'",
        lambda it: it.name == name and not it.source_id.startswith(OWN_SOURCE_PREFIX),
    )


class RecordedOnlyRelay:
    """Relays the lab's streams that are only recorded, and not decoded, to the recorder."""

    def __init__(self, run_id: str) -> None:
        self._run_id = run_id
        self._outlets: dict[object, Outlet] = {}
        self._held: dict[Outlet, deque[tuple[Floats, Array]]] = {}

    @property
    def holding(self) -> bool:
        return any(self._held.values())

    def add(self, inlet: BufferedInlet, chunks: list[tuple[Floats, Array]]) -> None:
        """Queue samples. A stream that restarts unchanged stays one stream in the recording."""
        spec = inlet.spec
        key = spec.name, spec.type, spec.channels, spec.rate_hz, spec.format
        if key not in self._outlets:
            xml, sender = marked_as_lab_stream(inlet.xml), f"other-{len(self._outlets)}"
            self._outlets[key] = Outlet(relay_stream(xml, self._run_id, sender))
        self._held.setdefault(self._outlets[key], deque()).extend(chunks)

    def send(self, is_recording: Callable[[Outlet], bool]) -> None:
        """Send the queued samples of each outlet that the recorder has subscribed to."""
        for outlet, chunks in self._held.items():
            while chunks and is_recording(outlet):
                times, values = chunks.popleft()
                outlet.push(times, values.tolist() if values.dtype == object else values)

    def close(self) -> None:
        for outlet in self._outlets.values():
            outlet.close()
