"""Reading an XDF file's marker streams, and checking that they are on the EEG's clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import listed
from sidelong.session.importing.readers.stamped.stamp_faults import JUMP_S
from sidelong.session.importing.readers.stamped.stamps import (
    STAMP_UNITS,
    StampedSamples,
    marker_name,
)
from sidelong.session.importing.readers.stamped.xdf_clocks import (
    SHIFT_REMEDY,
    is_unix_time,
    on_recorders_clock,
    step_warnings,
    unsynchronised,
)
from sidelong.session.importing.readers.stamped.xdf_streams import holds_markers
from sidelong.session.importing.recording import SourceMarker, SourceRecording, check_events
from sidelong.session.storage.xdf import XdfStream

_MOST_HZ = 10.0
"""Rows of several numbers that come faster than this are measurements, and not markers."""
_ARRIVAL_S = 2.0
"""A marker is written to the file within this time of the EEG that was recorded with it."""
_LEAST_CHUNKS = 3


@dataclass
class _Markers:
    """The markers of one stream, in the order in which they were sent."""

    stream: XdfStream
    times: Floats
    rows: list[tuple[str, ...]]
    positions: Ints
    """Where each one's chunk is in the file."""


class MarkerPlacer:
    """Adds marker streams to the recording that was made of the EEG's `samples`."""

    def __init__(
        self, recording: SourceRecording, samples: StampedSamples, eeg: Sequence[XdfStream]
    ) -> None:
        self._recording, self._samples, self._eeg = recording, samples, eeg[0]
        self._first, self._last = float(samples.times[0]), float(samples.times[-1])
        positions, _, counts = np.array([chunk for part in eeg for chunk in part.chunks]).T
        rows = samples.rows_of(np.cumsum(counts) - 1)
        self._positions, self._written = positions[rows >= 0], samples.times[rows[rows >= 0]]
        """Where each chunk of the EEG is in the file, and the time of its last sample."""
        self._seen: set[tuple[str, float, tuple[str, ...]]] = set()
        self._confirmed_until = -np.inf

    def is_marker_stream(self, stream: XdfStream) -> bool:
        """Return whether a stream is described as markers, or is irregular and looks like them."""
        spec, most = stream.spec, _MOST_HZ * max(self._last - self._first, 1)
        if not spec.rate_hz or spec.format == "string":
            return holds_markers(spec) or len(spec.channels) == 1 or len(stream) < most
        if len(stream) < most and not _keeps_its_rate(stream, stream.read()[0]):
            return True
        changes = (int(_new_codes(values).sum()) for _, values in stream.long_blocks())
        # An analogue trigger, such as a photodiode's, changes with every sample.
        return holds_markers(spec) and sum(changes) < max(most, len(stream) / 2)

    def add(self, stream: XdfStream) -> None:
        """Add a stream's markers, with warnings about their times."""
        recording, name = self._recording, stream.spec.name
        markers = self._read(stream)
        if not markers.rows:
            return
        markers.times = on_recorders_clock(stream, self._in_seconds(markers.times))
        self._follow_clock_steps(markers)
        if problem := self._on_another_clock(markers) or self._out_of_order(markers):
            recording.mistimed[name] = problem
            recording.notes.append(problem)
        else:
            recording.notes += self._doubts(markers)
        places = self._samples.timeline.places(markers.times).tolist()
        recording.marks += [
            SourceMarker(place, row[0], name, row[1:])
            for place, row in zip(places, markers.rows, strict=True)
        ]

    def gap_warnings(self) -> Iterator[str]:
        """Yield a warning about gaps in the EEG that could also be jumps of its clock."""
        segments, rate = self._samples.timeline.segments, self._samples.rate_hz
        gaps = [
            f"by {seconds:.1f} s at {(before.place + before.length) / rate:.1f} s"
            for before, after in pairwise(segments)
            if (seconds := after.knot_times[0] - before.knot_times[-1]) > JUMP_S
            and after.knot_times[0] > self._confirmed_until
        ]
        if gaps and self._samples.counter is None and self._recording.marks:
            yield (
                f"The EEG's time stamps jump forward {listed(gaps, 4)}, which was read as lost "
                "samples. If none were lost, later markers lie on the wrong EEG: import with "
                "--set eeg.gapless=true."
            )

    def _read(self, stream: XdfStream) -> _Markers:
        """Read a stream. Of regularly sampled markers, only the changes to a code count."""
        spec, recording = stream.spec, self._recording
        times, values = (np.concatenate(part) for part in zip(*stream.long_blocks(), strict=True))
        positions, _, counts = np.array(stream.chunks).T
        kept = np.arange(len(times))
        # Scripts often declare a rate such as 1 Hz, and then send a sample for each marker.
        if spec.rate_hz >= _MOST_HZ and _keeps_its_rate(stream, times):
            kept = np.flatnonzero(_new_codes(values))
        check_events(stream.path, len(kept) + len(recording.marks))
        values = values[kept]
        if spec.format == "float32":  # 0.1 would become 0.1000000015
            values = values.astype(str).astype(float)
        rows = [tuple(map(marker_name, row)) for row in values.tolist()]
        times, positions = np.nan_to_num(times[kept]), np.repeat(positions, counts)[kept]
        # A copy has the stamp and text of a marker in an earlier chunk, or in a stream of its name.
        new = np.ones(len(rows), bool)
        for chunk in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(positions)) + 1):
            keys = [(spec.name, float(times[index]), rows[index]) for index in chunk]
            new[chunk] = [key not in self._seen for key in keys]
            self._seen.update(keys)
        if not new.all():
            recording.notes.append(
                f"{np.count_nonzero(~new):,} markers of '{spec.name}' were recorded twice, with "
                "the same time stamp and text. The copies were left out."
            )
        rows = [row for row, is_new in zip(rows, new, strict=True) if is_new]
        return _Markers(stream, np.clip(times[new], -1e20, 1e20), rows, positions[new])

    def _in_seconds(self, times: Floats) -> Floats:
        """Convert stamps from the unit in which they spread over the EEG, if there is one."""
        length_s = self._last - self._first
        for count in STAMP_UNITS.values():
            seconds = times / count
            spread = count == 1 or np.ptp(seconds) > length_s / 20
            if spread and self._first <= np.median(seconds) <= self._last:
                return seconds
        return times

    def _follow_clock_steps(self, markers: _Markers) -> None:
        """Correct the markers as the EEG was, if their clock went back each time that its did."""
        steps = np.array(list(self._samples.clock_steps.values()))
        intervals = np.diff(markers.times, prepend=-np.inf)
        back = np.flatnonzero(intervals < -JUMP_S)
        if len(back) == len(steps) and (intervals[back] >= steps).all():
            for index, step in zip(back, steps, strict=True):
                markers.times[index:] -= step

    def _near_eeg(self, times: Floats) -> Array:
        """Return which times lie within the EEG, or just beyond its ends."""
        return (times > self._first - JUMP_S) & (times < self._last + JUMP_S)

    def _on_another_clock(self, markers: _Markers) -> str:
        """Return the cause and the remedy if no marker is near the EEG, or else ""."""
        times = markers.times
        if self._near_eeg(times).any():
            return ""
        clocks = [
            " in Unix time" if is_unix_time(each) else "" for each in (self._samples.times, times)
        ]
        return (
            f"The EEG and the markers of '{markers.stream.spec.name}' are on two clocks, "
            f"{abs(times[0] - self._first):,.0f} s apart, or were not recorded at the same time. "
            f"The EEG is stamped from {self._first:.3f} to {self._last:.3f} s{clocks[0]}, and the "
            f"markers from {times[0]:.3f} to {times[-1]:.3f} s{clocks[1]}, so they cannot time "
            f"trials. If you know the clocks' exact difference, {SHIFT_REMEDY}. Otherwise give "
            "onsets in the trial table."
        )

    def _out_of_order(self, markers: _Markers) -> str:
        """Return the cause and the remedy if the stamps cannot be in their true order, or else "".

        A script may send a marker later than it stamps it, but not before an earlier one like it.
        """
        times, latest = markers.times, dict[tuple[str, ...], float]()
        inside = self._near_eeg(times)
        leaves = np.append(False, (np.diff(times) < -JUMP_S) & ~(inside[1:] & inside[:-1]))
        for index, (time, row) in enumerate(zip(times.tolist(), markers.rows, strict=True)):
            if leaves[index] or time < latest.get(row, time) - JUMP_S:
                return (
                    f"The time stamps of the markers of '{markers.stream.spec.name}' run "
                    f"backwards: number {index + 1} is stamped {times[:index].max() - time:.1f} s "
                    "before an earlier one. Their clock jumped or a stamp is wrong, so they cannot "
                    "time trials. Use another stream, or give onsets in the trial table."
                )
            latest[row] = time
        return ""

    def _doubts(self, markers: _Markers) -> Iterator[str]:
        """Yield warnings about markers that are used, but may be on the wrong EEG."""
        times, name = markers.times, markers.stream.spec.name
        yield from unsynchronised(self._eeg, markers.stream, is_unix_time(times))
        yield from step_warnings(markers.stream, self._first)
        arrived, lead_s = self._leads(markers)
        if (back_s := -np.diff(times).min(initial=0)) > JUMP_S and _may_stay_behind(lead_s):
            yield (
                f"The time stamps of the markers of '{name}' run backwards, by up to {back_s:.1f} "
                "s. Unless your script sends markers later than it stamps them, their clock "
                "jumped, and later trials lie on the wrong EEG."
            )
        if any("\ufffd" in text for row in markers.rows for text in row):
            yield (
                f"Some markers of '{name}' are not UTF-8, and have \ufffd for each byte that could "
                "not be read. In --marker, write * in its place."
            )
        if len(lead_s) >= _LEAST_CHUNKS:
            spans = sliding_window_view(lead_s, _LEAST_CHUNKS)
            off = (spans.min(axis=1) > _ARRIVAL_S) | (spans.max(axis=1) < -_ARRIVAL_S)
            if off.any():
                yield self._arrival_warning(name, arrived[off.argmax()], spans[off][:, 1])
            elif (near := np.abs(lead_s) <= _ARRIVAL_S).any():
                self._confirmed_until = max(self._confirmed_until, arrived[near][-1])
        elif (outside_s := max(self._first - times.min(), times.max() - self._last)) > JUMP_S:
            yield (
                f"The markers of '{name}' reach {outside_s:.1f} s beyond the EEG. Either the EEG "
                "began late or ended early, or the two are on different clocks and trials lie on "
                f"the wrong EEG. If you know such a difference, {SHIFT_REMEDY}."
            )

    def _leads(self, markers: _Markers) -> tuple[Floats, Floats]:
        """Return the EEG's time when each chunk of markers was written, and their lead over that.

        A recorder writes chunks as they arrive, so their order is a check on the stamps. Chunks
        that were written while no EEG came say nothing, and are left out.
        """
        if (np.diff(self._positions) < 0).any():
            return np.empty(0), np.empty(0)
        after = np.searchsorted(self._positions, markers.positions)
        last = np.diff(after, append=-1) != 0
        last &= (after > 0) & (after < len(self._positions))
        after, times = after[last], markers.times[last]
        earliest, latest = self._written[after - 1], self._written[after]
        return earliest, times - np.clip(times, earliest, latest)

    def _arrival_warning(self, name: str, arrived: float, leads_s: Floats) -> str:
        lead_s = float(np.median(leads_s))
        jumped = lead_s < 0 and len(self._samples.timeline.segments) > 1
        return (
            f"From {arrived - self._first:.0f} s on, markers of '{name}' are stamped about "
            f"{abs(lead_s):.0f} s {'later' if lead_s > 0 else 'earlier'} than the EEG that "
            "arrived with them. Unless one stream was delayed that long, a clock jumped or the two "
            "are on different clocks, and trials lie on the wrong EEG. If you know the clocks' "
            f"exact difference, {SHIFT_REMEDY}."
        ) + (
            " If the EEG's gaps are only jumps of its clock, --set eeg.gapless=true."
            if jumped
            else ""
        )


def _may_stay_behind(lead_s: Floats) -> bool:
    """Return False if the order of arrival shows that only single chunks were stamped early."""
    if len(lead_s) < _LEAST_CHUNKS:
        return True
    return bool((sliding_window_view(lead_s, _LEAST_CHUNKS).max(axis=1) < -JUMP_S / 2).any())


def _keeps_its_rate(stream: XdfStream, times: Floats) -> bool:
    """Return whether a stream declares a rate, and has at least half as many samples as that."""
    return bool(len(times) > 0.5 * stream.spec.rate_hz * np.ptp(times) > 0)


def _new_codes(values: Array) -> Array:
    """Return the rows of a regularly sampled stream that have text, or change to a code."""
    if values.dtype == object:
        return np.asarray((values != "").any(axis=1))
    values = np.nan_to_num(values)
    return np.asarray(np.diff(values, axis=0, prepend=0).any(axis=1) & values.any(axis=1))
