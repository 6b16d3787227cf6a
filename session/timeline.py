"""From time stamps to an even grid of samples.

An amplifier's clock drifts against the computer's, its stamps jitter, and samples go missing.
The grid has one place for each sample that was or should have been taken, so that an event's
place on it is right however long the recording is.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sidelong.session.arrays import Floats

LONGEST_GAP_S = 600.0
"""A longer silence takes up this much of the grid."""
_SHORTEST_GAP_S = 0.004
"""Without a sample counter, a shorter dropout cannot be told from jitter."""
_KNOT_S = 20.0


@dataclass(frozen=True)
class Segment:
    """Samples with nothing missing between them."""

    row: int
    """The first one's index among the recorded samples."""
    place: int
    """Its index on the grid."""
    length: int
    knot_samples: Floats
    knot_times: Floats


@dataclass(frozen=True)
class Timeline:
    """The segments of one clock's recording."""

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
        """Places on the grid."""
        return self.segments[-1].place + self.segments[-1].length if self.segments else 0

    def places(self, times: Floats) -> Floats:
        """The fractional places of these times. Outside the segments, time runs at nominal rate."""
        starts = np.maximum.accumulate([segment.knot_times[0] for segment in self.segments])
        owner = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        places = np.empty(len(times))
        for index in np.unique(owner):
            segment, mine = self.segments[index], owner == index
            inside = np.clip(times[mine], segment.knot_times[0], segment.knot_times[-1])
            within = np.interp(inside, segment.knot_times, segment.knot_samples)
            places[mine] = segment.place + within + (times[mine] - inside) * self.sampling_hz
            if index + 1 < len(self.segments):
                places[mine] = np.minimum(places[mine], self.segments[index + 1].place)
        return places


def _smooth(times: Floats, sampling_hz: float) -> tuple[Floats, Floats]:
    """Knots of a line through the stamps, bent to follow their local medians."""
    samples = np.arange(len(times), dtype=float)
    period = 1 / sampling_hz
    if (half := len(times) // 2) > sampling_hz:
        period = float(np.median(times[-half:] - times[:half])) / (len(times) - half)
    pieces = max(1, round(len(times) / (_KNOT_S * sampling_hz)))
    bends = [np.median(piece) for piece in np.array_split(times - samples * period, pieces)]
    knots = np.unique([0, *(np.arange(pieces) + 0.5) / pieces, 1]) * (len(times) - 1)
    return knots, knots * period + np.array([bends[0], *bends, bends[-1]])


def counter_breaks(counter: Floats) -> list[int]:
    """Rows at which a sample counter did not go up by one."""
    # Past 2**24 a float32 counter moves in steps of 0 and 2, and so on.
    slack = np.spacing(np.abs(counter[1:]))
    broken = np.abs(np.diff(counter.astype(float)) - 1) > np.where(slack > 1, slack, 0)
    broken &= (counter[:-1] != 0) | (counter[1:] != 0)  # the connector starts with rows of zeros
    return [int(row) for row in np.flatnonzero(broken) + 1]


def _stamp_breaks(times: Floats, sampling_hz: float) -> list[int]:
    """Rows after which the stamps stay later, or earlier, than the count of samples predicts."""
    jumps = np.abs(np.diff(times, prepend=times[:1]))
    breaks = set(np.flatnonzero(jumps > 1 + 2 / sampling_hz).tolist())
    block = max(1, round(sampling_hz / 2))
    lateness = times - np.arange(len(times)) / sampling_hz
    steps = np.diff(np.median(lateness[: len(times) // block * block].reshape(-1, block), axis=1))
    if len(steps) > 2:
        steps = np.abs(steps - np.median(steps))
        limit = max(_SHORTEST_GAP_S, 1.5 / sampling_hz, 10 * float(np.median(steps)))
        for index in np.flatnonzero(steps > limit / 2):
            row = index * block + int(jumps[index * block : (index + 2) * block].argmax())
            before, after = lateness[max(0, row - 3 * block) : row], lateness[row : row + 3 * block]
            if row and jumps[row] > limit and abs(np.median(after) - np.median(before)) > limit:
                breaks.add(int(row))
    return sorted(breaks)
