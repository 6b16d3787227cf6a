"""LSL's clock, outlets and inlets. No call here waits without a time limit."""

import ctypes
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sidelong.hardware.devices import WallClock
from sidelong.hardware.lsl.network import configure as configure  # offered here too
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import DeviceError
from sidelong.session.messages import Marker
from sidelong.session.storage.streams import StreamSpec, parse_xml

try:
    import pylsl
    from pylsl.lib import lib
    from pylsl.util import LostError, handle_error
    from pylsl.util import TimeoutError as LslTimeoutError
except RuntimeError as error:
    raise DeviceError(
        f"pylsl cannot load liblsl ({str(error).splitlines()[0].rstrip('.')}). Install liblsl "
        "1.17.7 or later, and set PYLSL_LIB to its file."
    ) from None

SEARCH_DURATION_S = 0.65
"""How long one search takes. liblsl asks its known peers, which include this machine, only half a
second after the search starts.
"""
_OPEN_TIMEOUT_S = 5.0
_FIRST_RANDOM_PORT = 32768
_SAME_CLOCK_S = 0.05
_CHUNK_SAMPLES, _MAX_PULLED_SAMPLES = 512, 102_400
_FLOATS = ("float32", "double64")
_CHUNK_TEXTS = 8
"""liblsl allocates a string for each place in a chunk, and pylsl frees each, however few came."""


def _keeping_gil(function: Any) -> Any:
    """A function of liblsl that never waits, made to keep Python's lock on its threads (the GIL).

    ctypes gives the lock up for every call. Another thread then takes it in the middle of a frame.
    """
    return ctypes.cast(function, ctypes.PYFUNCTYPE(function.restype))


_local_clock = _keeping_gil(lib.lsl_local_clock)


class LslClock(WallClock):
    """The clock that every process on this computer shares."""

    def now(self) -> float:
        return float(_local_clock())


class Outlet:
    """A stream that this process publishes. Samples pushed before anyone subscribes are lost."""

    def __init__(self, spec: StreamSpec) -> None:
        self._outlet: Any = None
        configure()
        self.spec = spec
        info = pylsl.StreamInfo(
            spec.name, spec.type, len(spec.channels), spec.rate_hz, spec.format, spec.source_id
        )
        channels = info.desc().append_child("channels")
        for channel in spec.channels:
            node = channels.append_child("channel")
            for tag in ("label", "type", "unit"):
                node.append_child_value(tag, getattr(channel, tag))
        for path, text in spec.desc.items():
            *parents, leaf = path.split("/")
            node = info.desc()
            for tag in parents:
                node = node.append_child(tag) if node.child(tag).empty() else node.child(tag)
            node.append_child_value(leaf, text)
        # While searches occupy all of LSL's ports, an outlet gets a random port on which nobody
        # would find it. Try again until it gets one of LSL's.
        for _ in range(20):
            self._outlet = pylsl.StreamOutlet(info)
            port = parse_xml(self._outlet.get_info().as_xml()).findtext("v4service_port", "0")
            if int(port) < _FIRST_RANDOM_PORT:
                break
            time.sleep(0.1)

    def push(self, times: Floats | Sequence[float], values: Array | Sequence[Any]) -> None:
        """Publish (samples, channels) with one time stamp for each sample."""
        if len(times) == 1 and self.spec.format in _FLOATS and isinstance(values[0], list):
            self._outlet.push_sample(values[0], _exact_stamp(times[0]))  # quicker than a chunk
            return
        stamps = times.tolist() if isinstance(times, np.ndarray) else times
        self._outlet.push_chunk(values, list(map(_exact_stamp, stamps)))

    def send(self, marker: Marker) -> None:
        """Publish a marker."""
        self._outlet.push_sample([marker.encode()], _exact_stamp(marker.time))

    def close(self) -> None:
        """Stop publishing. On Windows, a stream with subscribers lasts until its process ends.

        liblsl ends a stream by going through its list of connections, while each of them may remove
        itself from that list. On Windows this corrupts memory about one time in twenty.
        """
        if sys.platform == "win32" and self._outlet and self._outlet.have_consumers():
            self._outlet.obj = None  # pylsl now has nothing to destroy
        self.close_now()

    def close_now(self) -> None:
        """End the stream now, as a connector does when it restarts. `close` explains the risk."""
        self._outlet = None  # pylsl ends a stream when its object is destroyed

    def __del__(self) -> None:
        self.close()


def _exact_stamp(stamp: float) -> float:
    """Keep liblsl from reading a replayed stamp of 0 as "now", or -1 as "one period later"."""
    return stamp + 1e-15 if stamp in (0.0, -1.0) else stamp


@dataclass(frozen=True)
class FoundStream:
    """A stream that a search found on the network. Its `uid` changes whenever it restarts."""

    name: str
    type: str
    source_id: str
    uid: str
    host: str
    info: Any = field(compare=False, repr=False)

    @property
    def created(self) -> float:
        """When the stream was created, on the clock of the computer that publishes it."""
        return float(self.info.created_at())


def find_streams() -> list[FoundStream]:
    """Search once for all streams, which takes `SEARCH_DURATION_S`.

    liblsl's continuous resolver would occupy five of the 32 ports through which streams are found,
    in each of a session's seven processes. A single search occupies one or two, briefly.
    """
    configure()
    return [
        FoundStream(info.name(), info.type(), info.source_id(), info.uid(), info.hostname(), info)
        for info in pylsl.resolve_streams(SEARCH_DURATION_S)
    ]


class _NumberReader:
    """Pulls a numeric stream into arrays that it keeps.

    It calls liblsl as pylsl's `pull_chunk` does. That makes new arrays and C arguments for every
    call, which takes several times as long as the pull itself.
    """

    def __init__(self, inlet: Any) -> None:
        self._channels: int = inlet.channel_count
        self._error = ctypes.c_int()
        self._times = np.empty(_CHUNK_SAMPLES)
        self._values = np.empty((_CHUNK_SAMPLES, self._channels), inlet.np_dtype)
        self._all, self._first, self._rest = map(
            self._arguments, (slice(None), slice(1), slice(1, None))
        )
        self._error_address = ctypes.byref(self._error)
        self._pull_at_once = _keeping_gil(inlet.do_pull_chunk)

    def __call__(self, inlet: Any, timeout_s: float) -> tuple[Floats, Array]:
        """Wait up to `timeout_s` for one sample, and return it with those that came with it."""
        if not timeout_s:
            count = self._pull(inlet, self._all)
        elif count := self._pull(inlet, self._first, timeout_s):
            count += self._pull(inlet, self._rest)
        return self._times[:count].copy(), self._values[:count].copy()

    def _arguments(self, rows: slice) -> tuple[object, ...]:
        arrays = self._values[rows], self._times[rows]
        addresses = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
        return *addresses, *(ctypes.c_size_t(array.size) for array in arrays)

    def _pull(self, inlet: Any, arguments: tuple[object, ...], timeout_s: float = 0.0) -> int:
        pull = inlet.do_pull_chunk if timeout_s else self._pull_at_once
        values: int = pull(inlet.obj, *arguments, ctypes.c_double(timeout_s), self._error_address)
        if self._error.value:
            handle_error(self._error)
        return values // self._channels


def _read_texts(inlet: Any, timeout_s: float) -> tuple[Floats, Array]:
    """As a `_NumberReader`, for a stream of strings."""
    values, times = inlet.pull_chunk(timeout_s, _CHUNK_TEXTS, min_samples=1)
    if len(times):
        values.flat[:] = [text.decode(errors="replace") for text in values.flat]
    return times, values


class Inlet:
    """A subscription to one stream. `lost` becomes true when the stream ends.

    liblsl's own recovery is off by default, because it would carry on with a restarted stream of
    another sampling rate. Only `BufferedInlet` sets `recover`.
    """

    def __init__(self, found: FoundStream, recover: bool = False) -> None:
        self.found, self.lost, self.offset_s = found, False, 0.0
        self._inlet = pylsl.StreamInlet(found.info, recover=recover, as_numpy=True)
        self._local = found.host == socket.gethostname()
        try:
            self.xml: str = self._inlet.info(_OPEN_TIMEOUT_S).as_xml()
            self._inlet.open_stream(_OPEN_TIMEOUT_S)
            if not self._local:
                self.offset_s = self._inlet.time_correction(_OPEN_TIMEOUT_S)
        except (LslTimeoutError, LostError):
            raise DeviceError(
                f"The stream '{found.name}' on {found.host} can be seen but does not answer. A "
                "firewall must pass TCP and UDP ports 16572–16604."
            ) from None
        self.spec = StreamSpec.from_xml(self.xml)
        has_texts = self.spec.format == "string"
        self._read = _read_texts if has_texts else _NumberReader(self._inlet)
        self._chunk_size = _CHUNK_TEXTS if has_texts else _CHUNK_SAMPLES

    def measure_offset(self) -> None:
        """Update `offset_s`, which is added to the stream's stamps to get this computer's time.

        For a stream from this computer it is exactly 0. It is measured even then, in case another
        computer has the same host name.
        """
        with suppress(LslTimeoutError, LostError):
            if inlet := self._inlet:
                offset_s = inlet.time_correction(0.0)
                self.offset_s = 0.0 if self._local and abs(offset_s) < _SAME_CLOCK_S else offset_s

    def pull_raw(self, timeout_s: float = 0.0) -> tuple[Floats, Array]:
        """Return the stamps as they were sent and the new (samples, channels).

        It waits up to `timeout_s` for the first sample.
        """
        parts: list[tuple[Floats, Array]] = []
        try:
            # The limit keeps a very fast stream from blocking the caller.
            while (inlet := self._inlet) and len(parts) * self._chunk_size < _MAX_PULLED_SAMPLES:
                parts.append(self._read(inlet, 0.0 if parts else timeout_s))
                if len(parts[-1][0]) < self._chunk_size:
                    break
        except LostError:
            self.lost = True
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return np.empty(0), np.empty((0, len(self.spec.channels)))
        times, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        return times, values

    def pull(self, timeout_s: float = 0.0) -> tuple[Floats, Array]:
        """As `pull_raw`, with stamps on this computer's clock."""
        times, values = self.pull_raw(timeout_s)
        return (times + self.offset_s if self.offset_s else times), values

    def newest(self) -> tuple[float, Floats] | None:
        """Return the time and values of the newest numeric sample, and drop the older ones.

        The result is None if nothing has arrived.
        """
        times, values = self.pull()
        return (float(times[-1]), values[-1]) if len(times) else None

    def markers(self) -> list[Marker]:
        """Return the markers that have arrived since the last call."""
        times, values = self.pull()
        return list(map(Marker.decode, times.tolist(), values[:, 0]))

    def close(self) -> None:
        self._inlet, self.lost = None, True
