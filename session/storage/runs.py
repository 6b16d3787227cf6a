"""A run: everything recorded between one start or resume and the next, on one clock."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.design import Row
from sidelong.session.messages import Marker, Trial, read_message
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import stream_files
from sidelong.session.storage.pulses import find_pulses, pulse_column
from sidelong.session.storage.streams import LAB_STREAM, StreamRole, StreamSpec, sidelong_stream
from sidelong.session.storage.timeline import Timeline
from sidelong.session.storage.xdf import XdfFile, read_xdf

EXACT_STAMPS = "synchronization/exact"
"""This entry of an imported stream's description says that each time stamp is exactly its sample's
index on the session's time axis, divided by the rate."""


def is_eeg(spec: StreamSpec) -> bool:
    """Return whether a recorded stream is the EEG. Other regular streams have `LAB_STREAM`."""
    return spec.rate_hz > 0 and spec.format != "string" and LAB_STREAM not in spec.desc


def read_runs(folder: Path) -> dict[int, list[XdfFile]]:
    """Index the folder's XDF files by run. A run has several if its recorder was restarted."""
    runs: dict[int, list[XdfFile]] = {}
    for file in map(read_xdf, stream_files(folder)):
        if file.header.get("run", "").isdecimal():
            runs.setdefault(int(file.header["run"]), []).append(file)
    return runs


@dataclass(frozen=True)
class RunTiming:
    """A run's `Timeline`, and its trigger pulses with their times, codes and places on that."""

    timeline: Timeline
    pulse_times: Floats
    pulse_codes: Ints
    pulse_places: Ints


class Run:
    """The streams of one run. Times here are on the presenter's LSL clock, as they were live.

    `rows` are rows of the trial table by attempt. They replace those in the recorded `trial`
    markers.
    """

    def __init__(
        self,
        files: Sequence[XdfFile],
        spec: StreamSpec | None,
        layout: EegChannels | None,
        rows: Mapping[int, Row] | None = None,
    ) -> None:
        self.files, self._layout, self._rows = files, layout, rows or {}
        streams = (stream for file in files for stream in file.streams.values())
        self._streams = [stream for stream in streams if LAB_STREAM not in stream.spec.desc]
        self._eeg = [
            stream
            for stream in self._streams
            if spec and stream.chunks and not stream.spec.differs_from(spec)
        ]

    def eeg_chunks(self) -> Iterator[tuple[Floats, Array]]:
        """Yield the time stamps and the unscaled (samples, channels) values, as recorded."""
        for stream in self._eeg:
            for times, values in stream.blocks():
                yield stream.synchronised(times), values

    def rows(self, start: int, stop: int) -> Iterator[Array]:
        """Yield the recorded samples `start` to `stop`, in (samples, channels) pieces."""
        for stream, before in zip(self._eeg, self._starts, strict=False):
            yield from stream.rows(start - before, stop - before)

    @cached_property
    def _starts(self) -> list[int]:
        """The index of each EEG stream's first sample."""
        return [0, *accumulate(map(len, self._eeg))]

    def samples(self, role: StreamRole) -> tuple[Floats, Array]:
        """Return the time stamps and values of one of Sidelong's own streams, in order of time."""
        parts = [stream.read() for stream in self._streams if stream.spec.name == role]
        if not (parts := [part for part in parts if len(part[0])]):
            return np.empty(0), np.empty((0, len(sidelong_stream(role).channels)))
        times, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        if (times[1:] >= times[:-1]).all():
            return times, values
        order = np.argsort(times, kind="stable")
        return times[order], values[order]

    @cached_property
    def markers(self) -> list[Marker]:
        """The presenter's markers and the other processes' reports, in order of time."""
        markers = [
            Marker.decode(float(time), row[0])
            for role in (StreamRole.MARKERS, StreamRole.STATUS)
            for time, row in zip(*self.samples(role), strict=True)
        ]
        return sorted(map(self._corrected, markers), key=lambda marker: marker.time)

    def _corrected(self, marker: Marker) -> Marker:
        trial = read_message(marker) if self._rows else None
        if isinstance(trial, Trial) and trial.attempt in self._rows:
            row = {**self._rows[trial.attempt]}
            return Trial(attempt=trial.attempt, rows=[row]).at(marker.time)
        return marker

    @cached_property
    def timing(self) -> RunTiming | None:
        """When the run's samples and triggers were, or None if the run has no EEG."""
        if not self._eeg or self._layout is None:
            return None
        counter, pulse = self._layout.column("counter"), pulse_column(self._layout)
        wanted = [counter or 0, pulse or 0]
        parts = [
            (stream.synchronised(times), values[:, wanted])
            for stream in self._eeg
            for times, values in stream.long_blocks()
        ]
        times, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        counts = None if counter is None else values[:, 0]
        if self._eeg[0].spec.desc.get(EXACT_STAMPS) == "true":
            counts = np.rint(times * self._layout.sampling_hz)
        timeline = Timeline.fit(times, self._layout.sampling_hz, counts)
        rows, codes = find_pulses(self._layout, values[: 0 if pulse is None else None, 1])
        places, pulse_times = timeline.locate(rows)
        return RunTiming(timeline, pulse_times, codes, places)
