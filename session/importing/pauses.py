"""How formats and toolboxes mark pauses, cuts and bad spans, and what becomes of each."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.errors import listed
from sidelong.session.importing.recording import PAUSE_S, SourceMarker, SourceRecording, Stretches
from sidelong.session.importing.settings import ChannelSettings

_PAUSES = (
    r"(bad |edge )?boundary",  # EEGLAB and MNE
    r"new segment|dc ?correction",  # BrainVision
    r".*\b(buffer ?overflow|lost ?samples?|samples? ?lost)\b.*",  # its amplifiers' lost data
    r"amplifier (dis|re)connected",  # ANT Neuro
    r"break cnt",  # EGI, through EEGLAB
    r"0x7ffe|start of a new segment.*",  # GDF
)
"""The names that always mark a pause. Those that a lab may use too are in `eeg.pause_markers`."""
_USUAL_MARKERS = ChannelSettings().pause_markers
_SKIPS = {"bad_acq_skip", "bad_disconnection"}
"""MNE's names for samples that only fill a time in which nothing was recorded."""
_BREAK = re.compile("|".join([*_PAUSES, *sorted(_SKIPS)]), re.IGNORECASE)
_EXPORTED = re.compile(r"(comment|stimulus|new segment|dc correction|boundary)/(.*)", re.IGNORECASE)
"""A BrainVision marker's type and description, which MNE joins into one name."""


class Annotation(NamedTuple):
    """A marker as the file has it, before pauses are given room."""

    row: float
    name: str
    kind: str = ""
    """BrainVision's marker type."""
    length: float = 0.0
    """The duration, in samples."""


def marks_break(name: str, kind: str = "", pause_markers: Sequence[str] = _USUAL_MARKERS) -> bool:
    """Whether a marker's name or type stands for a pause, a cut or skipped samples."""
    codes = {_code(marker) for marker in pause_markers}
    return any(_BREAK.fullmatch(part) or _code(part) in codes for part in _parts(name, kind))


def is_bad(name: str, kind: str = "") -> bool:
    """Whether a marker is named like MNE's `BAD_` annotations or BrainVision's `Bad Interval`."""
    return any(part.startswith("bad") for part in _parts(name, kind))


def sample_after_break(at: float) -> int:
    """Return the sample that follows a break, which may be marked halfway between two."""
    return math.ceil(at - 0.25)


def place_annotations(
    annotations: Iterable[Annotation], n_samples: int, rate_hz: float, pauses: Iterable[int] = ()
) -> tuple[Stretches, list[SourceMarker]]:
    """Make gaps of the annotations that mark a break, and markers of the others.

    `pauses` are further rows that follow a pause, where the format does not mark it by a name.
    """
    paused, skipped, named = list(pauses), [], []
    for one in annotations:
        # EEGLAB and MNE put some breaks halfway between two samples.
        start, stop = (math.floor(row + 0.6) for row in (one.row, one.row + one.length))
        if not marks_break(one.name, one.kind, pause_markers=()):
            named.append(one)
        elif stop > start and _SKIPS.intersection(_parts(one.name, one.kind)):
            skipped.append((start, stop))
        else:
            paused.append(sample_after_break(one.row))
    stretches = Stretches.cut(n_samples, rate_hz, paused, skipped)
    if not len(stretches.rows):
        return stretches, []
    rows = np.array([(one.row, one.row + one.length) for one in named], float).reshape(-1, 2)
    return stretches, [
        SourceMarker(place, one.name, one.kind, length=end - place)
        for one, (place, end) in zip(named, stretches.place_of(rows).tolist(), strict=True)
    ]


def add_marked_pauses(source: SourceRecording, pause_markers: Sequence[str]) -> None:
    """Put a gap before each of the markers of `eeg.pause_markers`, and say so. They stay markers.

    Streams and trigger channels are passed over, since their time stamps or bits show any pause.
    """
    annotated = [m for m in source.marks if m.kind.casefold() in ("", "stimulus", "comment")]
    names = {name for name in {m.name for m in annotated} if marks_break(name, "", pause_markers)}
    before = len(source.stretches.rows)
    source.add_pauses(sample_after_break(mark.place) for mark in annotated if mark.name in names)
    if added := len(source.stretches.rows) - before:
        source.notes.append(
            f"The marker {listed(map(repr, sorted(names)))} was taken for a pause or a cut, which "
            f"made {added} gap{'s' * (added > 1)}. Trials that hold a gap are not analysed. If it "
            'is one of your own events, add --set "eeg.pause_markers=[]".'
        )


def gap_warnings(source: SourceRecording, trials: pd.DataFrame) -> list[str]:
    """Return a warning if a continuous recording has gaps, with the trials that hold one."""
    places, lengths = source.stretches.places, source.stretches.lengths
    if len(places) < 2 or source.epochs:
        return []
    starts, stops = (places + lengths)[:-1] + 0.5, places[1:] - 0.5
    touched = _overlapping(trials, starts / source.rate_hz, stops / source.rate_hz)
    lost = f" In the session's order, these trials hold a gap: {listed(touched, 30)}."
    return [
        f"The recording is in {len(places)} pieces (dropouts or pauses), with gaps between them. "
        f"A pause stands as {PAUSE_S:g} s, and moves later onsets by that much."
        + (lost if touched else "")
    ]


def bad_span_warnings(source: SourceRecording, trials: pd.DataFrame) -> list[str]:
    """Return a warning if the recording marks spans as bad, since no analysis reads such marks."""
    bad = [mark for mark in source.marks if mark.length > 1.5 and is_bad(mark.name, mark.kind)]
    if not bad:
        return []
    starts_s, lengths_s = np.array([(mark.place, mark.length) for mark in bad]).T / source.rate_hz
    touched = _overlapping(trials, starts_s, starts_s + lengths_s)
    remedy = (
        f"In the session's order, these trials overlap them: {listed(touched, 30)}. To leave one "
        "out, give its row the word 'rejected' in a column 'outcome' of the trial table."
    )
    return [
        f"{source.path.name} marks {lengths_s.sum():.4g} s as bad "
        f"({listed(sorted({mark.name for mark in bad}), 5)}). Analyses do not read such marks, and "
        f"find artifacts by their own limits. {remedy if touched else 'No trial overlaps them.'}"
    ]


def _overlapping(trials: pd.DataFrame, starts_s: Floats, stops_s: Floats) -> list[int]:
    """Return the numbers of the trials that overlap any of these spans."""
    times_s = trials.reindex(columns=["onset", "duration"]).fillna({"duration": 0}).to_numpy(float)
    return [
        number
        for number, (onset_s, duration_s) in enumerate(times_s, 1)
        if ((starts_s < onset_s + duration_s) & (stops_s > onset_s)).any()
    ]


def _code(name: str) -> str:
    """Return a name without what exports add to a number, as in `S-99` and `-99.0`."""
    return re.sub(r"^(?:s *)?(-?\d+)(?:\.0*)?$", r"\1", name.strip().casefold())


def _parts(name: str, kind: str) -> list[str]:
    exported = _EXPORTED.fullmatch(name)
    return [part.strip().casefold() for part in (exported.groups() if exported else (name, kind))]
