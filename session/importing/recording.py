"""What every reader of a file format returns: a recording that is read a block at a time.

A *row* is a sample's index in the file. A *place* is its index on the session's time axis, which
also has room for pauses and lost samples.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.importing.trigger_codes import Runs
from sidelong.session.messages import marker_text
from sidelong.session.storage.history import History
from sidelong.session.storage.sample_clock import LONGEST_GAP_S
from sidelong.session.storage.streams import MAX_CHANNELS, Channel

MAX_FILE_BYTES = 200_000_000_000
MAX_LOADED_BYTES = 4_000_000_000
"""The limit for formats whose readers hold everything in memory."""
MAX_SAMPLES = 400_000_000
MAX_RATE_HZ = 200_000
MAX_EVENTS = 1_000_000
BLOCK_VALUES = 2**20

PAUSE_S = 1.0
"""The length of the gap for a pause, or between two epochs, on the session's time axis."""
TIME_ZERO = "Time 0"
"""The name of the marker at each epoch's time zero."""
MICROVOLTS = "microvolts"


class SourceMarker(NamedTuple):
    """One of the recording's own markers."""

    place: float
    """The marker's time, in samples on the session's time axis."""
    name: str
    kind: str = ""
    """BrainVision's marker type, or the stream or channel that the marker came from."""
    further: tuple[str, ...] = ()
    """The values of the other channels of the marker's stream."""
    stored: str = ""
    """The trigger channel's own value, if the code had to be told apart from other bits."""
    length: float = 0.0
    """The duration, in samples on the session's time axis."""

    @property
    def text(self) -> str:
        """The marker with all its channels, as the patterns of a design's `[markers]` read it."""
        return marker_text((self.name, *self.further))


@dataclass(frozen=True)
class Stretches:
    """The unbroken stretches of samples: each one's first row, its first place and its length."""

    rows: Ints
    places: Ints
    lengths: Ints

    @classmethod
    def cut(
        cls,
        n_samples: int,
        rate_hz: float,
        pauses: Iterable[int] = (),
        skipped: Sequence[tuple[int, int]] = (),
    ) -> "Stretches":
        """Put a gap before each row of `pauses`, and make gaps of the `skipped` ranges of rows."""
        paused = np.unique([row for row in pauses if 0 < row < n_samples]).astype(np.int64)
        starts, stops = np.sort(np.clip(np.reshape(skipped, (-1, 2)), 0, n_samples), axis=0).T
        edges = np.unique(np.concatenate([[0, n_samples], paused, starts, stops])).astype(np.int64)
        rows, lengths = edges[:-1], np.diff(edges)
        kept = np.searchsorted(starts, rows, "right") == np.searchsorted(stops, rows, "right")
        places = rows + np.searchsorted(paused, rows, "right") * _pause_places(rate_hz)
        rows, places, lengths = rows[kept], places[kept], lengths[kept]
        gaps = np.minimum(np.diff(places) - lengths[:-1], int(LONGEST_GAP_S * rate_hz))
        return cls(rows, np.cumsum([0, *(lengths[:-1] + gaps)])[: len(rows)], lengths)

    @property
    def end(self) -> int:
        """The place after the last sample."""
        return int(self.places[-1] + self.lengths[-1])

    def place_of(self, rows: Array) -> Floats:
        """Return the places of rows of the file, which may be fractional."""
        stretch = _stretch_index(self.rows, rows + 0.5)
        before_next = np.append(self.places[1:] - 1, np.inf)[stretch]  # a long gap is shortened
        return np.asarray(np.minimum(rows + (self.places - self.rows)[stretch], before_next), float)

    def row_of(self, places: Array) -> Floats:
        """Return the file's rows at places. It is the reverse of `place_of`."""
        stretch = _stretch_index(self.places, places + 0.5)
        return np.asarray(places + (self.rows - self.places)[stretch], float)

    def without(self, start: int, stop: int) -> "Stretches":
        """Make a gap of the places from `start` to `stop`. The first sample always stays."""
        start, ends = max(start, 1), self.places + self.lengths
        edges = np.unique([*self.places, *ends, start, max(start, stop)])
        within = self.holding(firsts := edges[:-1])
        kept = (within >= 0) & ((firsts < start) | (firsts >= stop))
        rows = firsts + (self.rows - self.places)[within]
        return Stretches(rows[kept], firsts[kept], np.diff(edges)[kept])

    def holding(self, places: Array) -> Ints:
        """Return the stretch that each place is in, or -1 where nothing was recorded."""
        stretch = _stretch_index(self.places, places + 0.5)
        within = places + 0.5 - self.places[stretch]
        return np.where((within >= 0) & (within < self.lengths[stretch]), stretch, -1)


def _pause_places(rate_hz: float) -> int:
    return max(1, round(PAUSE_S * rate_hz))


def _stretch_index(starts: Ints, points: Array) -> Ints:
    """Return the index of the last start that is not after each point."""
    return np.maximum(np.searchsorted(starts, points, side="right") - 1, 0)


class SourceEpochs(NamedTuple):
    """The epochs that a recording consists of."""

    window_s: tuple[float, float]
    """The times of each one's first and last sample."""
    zero_rows: Ints
    """The row of each one's time zero."""
    names: Sequence[str]
    """The name of each one's event."""
    selection: Ints
    """Each one's index among the epochs that there were before any was dropped."""
    table: pd.DataFrame
    """A row for each, with whatever the file says about it. It may have no column."""
    is_metadata: bool
    """Whether the table is MNE's metadata, which the user wrote to describe the trials."""
    ends_s: Floats | None = None
    """The time of each one's last sample, if they may differ. `window_s` is then what all share."""
    rejected: Sequence[tuple[int, int]] = ()
    """The first and last row of each one that the file marks as bad."""


@dataclass
class SourceRecording:
    """The samples and markers of a file, and whatever else the file states."""

    path: Path
    channels: list[Channel]
    """The channels, with the units that `blocks` are in."""
    rate_hz: float
    blocks: Callable[[], Iterator[Array]]
    """A function that yields every row of the file, in (samples, channels) pieces."""
    stretches: Stretches
    marks: list[SourceMarker] = field(default_factory=list)
    """The recording's own markers, including any past its end."""
    mistimed: dict[str, str] = field(default_factory=dict)
    """For each marker stream whose times cannot be used: the cause and the remedy."""
    clock: Callable[[Floats], Floats] | None = None
    """If the samples have time stamps: a function from seconds after the first sample to places."""
    trigger_runs: Callable[[int], Runs] | None = None
    """If channels have rates of their own: a function from a trigger's column to its values."""
    bad_channels: list[str] = field(default_factory=list)
    channel_scales: dict[int, float] = field(default_factory=dict)
    """The factors of `eeg.channel_scales`, by the channels' indices."""
    exact_types: bool = False
    """Whether Sidelong wrote the channels' types, so that their names do not overrule them."""
    date: datetime | None = None
    reference: str = ""
    mains_hz: float | None = None
    simulated: bool = False
    history: History = field(default_factory=History)
    epochs: SourceEpochs | None = None
    notes: list[str] = field(default_factory=list)
    """Warnings for the user."""

    def __post_init__(self) -> None:
        check_size(self.path, len(self.channels), self.rate_hz, int(self.stretches.lengths.sum()))
        check_size(self.path, len(self.channels), self.rate_hz, self.stretches.end)
        check_events(self.path, len(self.marks))

    def with_history(self, **facts: Any) -> Self:
        """Add to the recording's `history`, and return the recording."""
        self.history = self.history.model_copy(update=facts)
        return self

    def require_timed(self, marks: Iterable[SourceMarker]) -> None:
        """Refuse to time trials by these markers if one comes from a mistimed stream."""
        for kind in sorted({mark.kind for mark in marks} & set(self.mistimed)):
            raise InputError(f"In {self.path}: {self.mistimed[kind]}")

    def add_pauses(self, places: Iterable[float]) -> None:
        """Put a gap before each of these places, and move the later samples and markers."""
        old, clock = self.stretches, self.clock
        cuts = np.setdiff1d(np.rint([*places]).astype(np.int64), old.places)
        if not len(cuts := cuts[old.holding(cuts) >= 0]):
            return

        def moved(places: Array) -> Array:
            gaps = np.searchsorted(cuts, places + 0.5, "right")
            return np.asarray(places + gaps * _pause_places(self.rate_hz))

        starts = np.union1d(old.places, cuts)
        within = old.holding(starts)
        ends = np.minimum(np.append(starts[1:], old.end), (old.places + old.lengths)[within])
        rows = starts + (old.rows - old.places)[within]
        self.stretches = Stretches(rows, moved(starts), ends - starts)
        later = moved(np.array([mark.place for mark in self.marks])).tolist()
        self.marks = [mark._replace(place=at) for mark, at in zip(self.marks, later, strict=True)]
        self.clock = (lambda seconds: moved(clock(seconds))) if clock else None

    def with_filters(self, high_pass_hz: float, low_pass_hz: float) -> Self:
        """Add the cut-offs that the file states. A low-pass at half the rate is no filter."""
        return self.with_history(
            high_pass_hz=max(0.0, float(f"{high_pass_hz:.4g}")),
            low_pass_hz=float(f"{low_pass_hz:.4g}") if low_pass_hz < 0.49 * self.rate_hz else 0.0,
        )

    def place_at(self, seconds: Floats) -> Floats:
        """Return the places of times that count from the file's first sample."""
        if self.clock:
            return self.clock(seconds)
        return self.stretches.place_of(seconds * self.rate_hz)

    def placed_blocks(self) -> Iterator[tuple[Ints, Array]]:
        """Yield the places and the values of the samples that are not skipped."""
        row, stretches = 0, self.stretches
        for block in self.blocks():
            rows = np.arange(row, row := row + len(block))
            stretch = _stretch_index(stretches.rows, rows)
            within = rows - stretches.rows[stretch]
            kept = (within >= 0) & (within < stretches.lengths[stretch])
            places = stretches.places[stretch] + within
            if kept.any():
                yield (places, block) if kept.all() else (places[kept], block[kept])


def check_size(path: Path, n_channels: int, rate_hz: float, n_samples: int) -> None:
    """Refuse a recording that is empty or past the limits."""
    if n_samples <= 0 or n_channels <= 0:
        raise InputError(f"{path} holds no samples. Was it copied whole?")
    if not rate_hz >= 1:
        raise InputError(f"{path} claims a sampling rate of {rate_hz} Hz: its header is damaged.")
    for value, limit, what in (
        (n_channels, MAX_CHANNELS, "channels"),
        (rate_hz, MAX_RATE_HZ, "samples a second"),
        (n_samples, MAX_SAMPLES, "samples a channel"),
    ):
        if value > limit:
            raise InputError(f"{path} claims {value:,.0f} {what}; the limit is {limit:,}.")


def check_events(path: Path, count: int) -> None:
    """Refuse more markers or messages than the limit."""
    if count > MAX_EVENTS:
        raise InputError(f"{path} has more markers than the limit of {MAX_EVENTS:,}.")


def check_loadable(path: Path, n_bytes: int) -> None:
    """Refuse what would have to be held in memory and is too large for that."""
    if n_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} would take {n_bytes:,} bytes of memory; the limit for this format is "
            f"{MAX_LOADED_BYTES:,}. Save it as continuous BrainVision, EDF or FIF."
        )


def spans(n_samples: int, n_channels: int) -> Iterable[tuple[int, int]]:
    """Return ranges of rows that hold about a million values each."""
    return pairwise([*range(0, n_samples, max(1, BLOCK_VALUES // n_channels)), n_samples])
