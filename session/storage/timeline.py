"""From time stamps to an even grid of samples.

An amplifier's clock drifts against the computer's, its stamps come late, and samples go missing.
The grid has one *place* for each sample that was or should have been taken, so that an event's
place on it is right however long the recording is. A *row* counts only the recorded samples.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sidelong.session.arrays import Floats, Ints
from sidelong.session.storage.sample_clock import (
    LONGEST_GAP_S,
    SampleClock,
    baselines,
    counter_breaks,
    window_length,
)

_KNOT_S, _JUMP_S = 20.0, 0.02
_EVEN_S = 0.0005
"""Among stamps that all follow each other this evenly, a `SampleClock` would find no loss."""
_BLOCK = 100_000


@dataclass(frozen=True)
class Segment:
    """Samples with nothing missing between them."""

    row: int
    """The index of the segment's first sample among the recorded samples."""
    place: int
    """The index of the segment's first sample on the grid."""
    length: int
    knot_samples: Floats
    knot_times: Floats
    """With `knot_samples`: the corners of the broken line that gives each sample's time."""


@dataclass(frozen=True)
class Timeline:
    """The grid of one recording on one clock, as its unbroken segments."""

    segments: tuple[Segment, ...]
    sampling_hz: float

    @classmethod
    def fit(cls, times: Floats, sampling_hz: float, counter: Floats | None = None) -> "Timeline":
        """Find the dropouts, by the sample counter if there is one, and smooth the stamps."""
        breaks = _stamp_breaks(times, sampling_hz) if counter is None else counter_breaks(counter)
        segments: list[Segment] = []
        for start, stop in pairwise([0, *breaks, len(times)] if len(times) else []):
            samples, knots = _smooth(times[start:stop], sampling_hz)
            place = 0
            if segments:
                last = segments[-1]
                step = (knots[0] - last.knot_times[-1]) * sampling_hz
                if counter is not None:
                    counted = float(counter[start] - counter[start - 1])
                    step = counted if abs(counted - step) < sampling_hz / 2 else step
                missing = np.clip(np.rint(step) - 1, 1, LONGEST_GAP_S * sampling_hz)
                place = last.place + last.length + int(missing)
            segments.append(Segment(start, place, stop - start, samples, knots))
        return cls(tuple(segments), sampling_hz)

    @property
    def length(self) -> int:
        """The number of places on the grid, including those in gaps."""
        return self.segments[-1].place + self.segments[-1].length if self.segments else 0

    def locate(self, rows: Ints) -> tuple[Ints, Floats]:
        """Return the places and the times of these recorded samples, which must be in order."""
        places, times = np.empty(len(rows), np.int64), np.empty(len(rows))
        for segment in self.segments:
            mine = slice(*np.searchsorted(rows, (segment.row, segment.row + segment.length)))
            within = rows[mine] - segment.row
            places[mine] = segment.place + within
            times[mine] = np.interp(within, segment.knot_samples, segment.knot_times)
        return places, times

    def places(self, times: Floats) -> Floats:
        """Return the fractional places of these times. In gaps, the nominal rate is assumed."""
        if len(self.segments) == 1:
            return self._places_in(self.segments[0], times)
        starts = np.maximum.accumulate([segment.knot_times[0] for segment in self.segments])
        owner = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        places = np.empty(len(times))
        for index in np.unique(owner):
            mine = owner == index
            places[mine] = self._places_in(self.segments[index], times[mine])
            if index + 1 < len(self.segments):
                places[mine] = np.minimum(places[mine], self.segments[index + 1].place)
        return places

    def _places_in(self, segment: Segment, times: Floats) -> Floats:
        inside = np.clip(times, segment.knot_times[0], segment.knot_times[-1])
        within = np.interp(inside, segment.knot_times, segment.knot_samples)
        return np.asarray(segment.place + within + (times - inside) * self.sampling_hz)


def _smooth(times: Floats, sampling_hz: float) -> tuple[Floats, Floats]:
    """Return the corners, as samples and times, of a broken line along the stamps' baseline."""
    window, period = window_length(sampling_hz), 1 / sampling_hz
    # The actiCHamp connector's first chunk after a loss has a time stamp from before it.
    jumps = np.flatnonzero(np.diff(times[: min(window, len(times) // 2)]) > _JUMP_S + period)
    first = jumps[0] + 1 if len(jumps) else 0
    stamps, samples = times[first:], np.arange(first, len(times))
    lateness = stamps - samples * period
    levels = baselines(lateness, window)
    for _ in range(2 if (half := len(levels) // 2) else 0):
        rises = np.sort(levels[-half:] - levels[:half])[half // 8 : half - half // 8]
        period += float(rises.mean()) / (len(levels) - half) / window
        lateness = stamps - samples * period
        levels = baselines(lateness, window)
    pieces = max(1, round(len(times) / (_KNOT_S * sampling_hz)))
    # Where most samples come in bursts, most windows lie up to a chunk too high: take a low one.
    held = np.median(lateness) - np.median(levels) > _JUMP_S
    bends = [
        np.quantile(piece, 0.03 if held else 0.5, method="higher")
        for piece in np.array_split(levels, pieces)
    ]
    knots = np.unique([0, *(np.arange(pieces) + 0.5) / pieces, 1]) * (len(times) - 1)
    return knots, knots * period + np.array([bends[0], *bends, bends[-1]])


def _stamp_breaks(times: Floats, sampling_hz: float) -> list[int]:
    """Return the rows after which the stamps stay later, or earlier, than counting predicts."""
    steps = np.diff(times)
    if len(steps) and max(steps.max() - 1 / sampling_hz, 1 / sampling_hz - steps.min()) < _EVEN_S:
        return []
    del steps
    clock = SampleClock(sampling_hz, None, hindsight=True)
    for start in range(0, len(times), _BLOCK):
        stamps = times[start : start + _BLOCK]
        clock.feed(stamps, np.empty((len(stamps), 0)))
    clock.finish()
    return clock.breaks
