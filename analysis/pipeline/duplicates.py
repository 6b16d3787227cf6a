"""Find trials that occur in more than one session, by their samples and not by their folders.

A trial that is counted twice is tested on itself in cross-validation, so that even shuffled labels
are decoded above chance.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sidelong.analysis.pipeline.cache import session_digest
from sidelong.analysis.report.section import Caution
from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import as_rows

CODE = "duplicate_recording"
_BIN_S, _BINS, _CHANNELS = 0.1, 8, 8
"""A trial's outline is the mean of each of its first bins, which hold whole cycles of the mains."""
_ALIKE, _CLOSER = 0.01, 10
"""Two outlines are one stretch of EEG if 1 − r is under `_ALIKE`, and so many times smaller than to
any other trial of the same session. That keeps trials apart that only share an artifact."""
_MOST_COMPARED = 40
"""So many of a session's outlines are looked for in each other session."""


@dataclass(frozen=True)
class _Fingerprint:
    """What identifies a session's recording and each of its completed attempts."""

    folder: Path
    participant: str
    attempts: Ints
    onsets_s: Floats
    durations_s: Floats
    recording: str
    """The recording's length and a digest of ten seconds, or without EEG the folder's digest."""
    trials: list[bytes | None]
    """A digest of each attempt's first samples. None if they are flat or missing."""
    outlines: Floats
    """(attempts, channels × bins), of unit length, or else zero."""


@dataclass
class Repeats:
    """The trials of an analysis that an earlier session has already."""

    attempts: dict[Path, frozenset[int]] = field(default_factory=dict)
    """For each session that repeats some trials, their values in the column `attempt`."""
    copies: dict[Path, str] = field(default_factory=dict)
    """For each session that repeats all of its trials, a sentence that says so."""
    cautions: list[Caution] = field(default_factory=list)


def find_repeats(participants: Mapping[Path, str]) -> Repeats:
    """Compare each session with those before it. `participants` says whose each folder is."""
    found, earlier = Repeats(), list[_Fingerprint]()
    for session in _fingerprints(participants.items() if len(participants) > 1 else ()):
        same = {other.folder: _same_trials(session, other) for other in earlier}
        repeated = np.any([np.zeros(len(session.attempts), bool), *same.values()], axis=0)
        sources = ", ".join(str(folder) for folder, trials in same.items() if trials.any())
        if repeated.all():
            text = f"{session.folder} was left out: it is a copy of {sources}."
            found.copies[session.folder] = text
            found.cautions.append(Caution(session.participant, CODE, text))
            continue
        if repeated.any():
            found.attempts[session.folder] = frozenset(session.attempts[repeated].tolist())
            text = (
                f"{repeated.sum()} of the {len(repeated)} trials of {session.folder} have the same "
                f"samples as trials of {sources}, and are counted only there."
            )
            found.cautions.append(Caution(session.participant, CODE, text))
        for other in earlier:
            if _nearly_same(session.outlines[~repeated], other.outlines):
                text = (
                    f"Most trials of {session.folder} have nearly the same samples as trials of "
                    f"{other.folder}. If they are one recording, converted or rescaled, leave one "
                    "out: both were analysed, which inflates accuracy and significance."
                )
                found.cautions.append(Caution(session.participant, CODE, text))
                break
        earlier.append(session)
    return found


def _fingerprints(participants: Iterable[tuple[Path, str]]) -> Iterator[_Fingerprint]:
    for folder, participant in participants:
        # Whatever a damaged session raises here, the analysis meets again and reports.
        with suppress(Exception):
            if len((session := Session(folder)).completed):
                yield _fingerprint(session, participant)


def _fingerprint(session: Session, participant: str) -> _Fingerprint:
    table = session.completed.drop_duplicates("attempt")
    onsets_s = table["onset"].to_numpy(float)
    durations_s = np.array([session.design.shown(row).duration_s for row in as_rows(table)])
    digests: list[bytes | None] = [None] * len(table)
    outlines = np.zeros((len(table), _CHANNELS, _BINS - 1), np.float32)
    if not session.n_samples:
        recording, onsets_s = session_digest(session.folder), np.arange(len(table), dtype=float)
    else:
        rate, labels = session.layout.sampling_hz, sorted(session.layout.named("eeg"))
        labels = labels[:: -(-len(labels) // _CHANNELS)]
        middle = session.n_samples // 2
        stretch = session.eeg(labels, middle, middle + round(10 * rate))
        recording = f"{session.n_samples} {_digest(stretch) or session.folder!r}"
        edges = np.rint(np.arange(_BINS + 1) * _BIN_S * rate).astype(int)
        for row in np.flatnonzero(np.isfinite(onsets_s)):
            start = round(onsets_s[row] * rate)
            samples = session.eeg(labels, start, start + edges[-1])
            digests[row] = _digest(samples)
            means = np.add.reduceat(samples, edges[:-1], axis=1, dtype=float) / np.diff(edges)
            outlines[row, : len(labels)] = _outline(means)
    return _Fingerprint(
        session.folder,
        participant,
        table["attempt"].to_numpy(int),
        onsets_s,
        np.nan_to_num(durations_s, nan=_BIN_S),
        recording,
        digests,
        outlines.reshape(len(table), -1),
    )


def _digest(samples: Floats) -> bytes | None:
    """A digest of (channels, times) in any order, or None if no channel varies."""
    varying = samples[np.fmax.reduce(samples, axis=1) > np.fmin.reduce(samples, axis=1)]
    rows = sorted(row.tobytes() for row in varying)
    return hashlib.blake2b(b"".join(rows), digest_size=16).digest() if rows else None


def _outline(means: Floats) -> Floats:
    """The steps between (channels, bins), without each channel's drift, scaled to unit length."""
    steps = np.nan_to_num(np.diff(means, axis=1))
    steps -= steps.mean(axis=1, keepdims=True)
    return np.asarray(steps / (np.linalg.norm(steps) or 1))


def _same_trials(session: _Fingerprint, other: _Fingerprint) -> Bools:
    """Which trials begin with the samples of one of `other`, or overlap one in its recording."""
    known = set(filter(None, other.trials))
    same = np.array([digest in known for digest in session.trials])
    if session.recording == other.recording:
        apart_s = np.abs(np.subtract.outer(session.onsets_s, other.onsets_s))
        shorter_s = np.minimum.outer(session.durations_s, other.durations_s)
        same |= (apart_s < shorter_s / 2).any(axis=1)
    return same


def _nearly_same(outlines: Floats, others: Floats) -> bool:
    """Whether most of these outlines are also among the others."""
    some = outlines[:: -(-len(outlines) // _MOST_COMPARED)]
    to_others = 1 - (some @ others.T).max(axis=1)
    to_own = 1 - np.sort(some @ outlines.T, axis=1)[:, -min(2, len(outlines))]
    return bool(np.mean(to_others < np.minimum(_ALIKE, to_own / _CLOSER - 1e-6)) > 0.5)
