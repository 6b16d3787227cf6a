"""Find trials that occur in more than one session, by their samples and not by their folders.

A trial that is counted twice is tested on itself in cross-validation, so that even shuffled labels
are decoded above chance.
"""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.storage.folder import INFO_FILE, TRIALS_FILE
from sidelong.session.storage.reader import Session, SessionLike, as_session
from sidelong.session.storage.trials import as_rows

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

    index: int
    folder: Path
    attempts: Ints
    onsets_s: Floats
    durations_s: Floats
    recording: str
    """The recording's length and a digest of ten seconds, or without EEG a digest of its files."""
    trials: list[bytes | None]
    """A digest of each attempt's first samples. None if they are flat or missing."""
    steps: dict[str, Floats]
    """For each channel, the steps from bin to bin, as (attempts, steps)."""

    def outlines(self, labels: Sequence[str]) -> Floats:
        """(attempts, channels × steps), whatever the reference, of unit length or else zero."""
        steps = np.stack([self.steps[label] for label in labels], axis=1)
        if len(labels) > 2:
            steps -= steps.mean(axis=1, keepdims=True)
        flat = steps.reshape(len(steps), -1)
        lengths = np.linalg.norm(flat, axis=1, keepdims=True)
        return np.asarray(flat / np.where(lengths > 0, lengths, 1))


@dataclass(frozen=True)
class Repeat:
    """Trials of one session that earlier sessions have already."""

    index: int
    """The session's position among those that were compared."""
    folder: Path
    trials: int
    """How many completed attempts the session has."""
    attempts: frozenset[int]
    """The repeated ones, by the column `attempt`. Empty if the samples are only nearly the same."""
    earlier: str
    """The folders that have them."""

    @property
    def is_copy(self) -> bool:
        """Whether the session has no other trials."""
        return len(self.attempts) == self.trials

    @property
    def finding(self) -> str:
        """What was found, as a sentence without its full stop."""
        if not self.attempts:
            how = f"Most trials of {self.folder} have nearly the same samples"
        else:
            how = f"{len(self.attempts)} of the {self.trials} trials of {self.folder} have the "
            how += "same samples"
        return f"{how} as trials of {self.earlier}"

    @property
    def when_pooled(self) -> str:
        """The warning where the sessions are pooled, and the same trials are counted once."""
        if self.is_copy:
            return f"{self.folder} was left out: it is a copy of {self.earlier}."
        if self.attempts:
            return f"{self.finding}, and are counted only there."
        return (
            f"{self.finding}. If they are one recording, converted or rescaled, leave one out: "
            "both were used, which inflates accuracy and significance."
        )


def find_repeats(sessions: Sequence[SessionLike]) -> list[Repeat]:
    """Compare each session with those before it."""
    found, earlier = list[Repeat](), list[_Fingerprint]()
    for session in _fingerprints(sessions if len(sessions) > 1 else ()):
        which = session.index, session.folder, len(session.attempts)
        same = {other.folder: _same_trials(session, other) for other in earlier}
        repeated = np.any([np.zeros(len(session.attempts), bool), *same.values()], axis=0)
        if repeated.any():
            sources = ", ".join(str(folder) for folder, trials in same.items() if trials.any())
            found.append(Repeat(*which, frozenset(session.attempts[repeated].tolist()), sources))
        if repeated.all():
            continue
        for other in earlier:
            shared = _spread(session.steps.keys() & other.steps.keys())
            if shared and _nearly_same(session.outlines(shared)[~repeated], other.outlines(shared)):
                found.append(Repeat(*which, frozenset(), str(other.folder)))
                break
        earlier.append(session)
    return found


def _fingerprints(sessions: Sequence[SessionLike]) -> Iterator[_Fingerprint]:
    for index, given in enumerate(sessions):
        # Whatever a damaged session raises here, the caller meets again and reports.
        with suppress(Exception):
            if len((session := as_session(given)).completed):
                yield _fingerprint(index, session)


def _fingerprint(index: int, session: Session) -> _Fingerprint:
    table = session.completed.drop_duplicates("attempt")
    onsets_s = table["onset"].to_numpy(float)
    durations_s = np.array([session.design.shown(row).duration_s for row in as_rows(table)])
    digests: list[bytes | None] = [None] * len(table)
    labels = sorted(session.layout.named("eeg")) if session.n_samples else []
    steps = np.zeros((len(labels), len(table), _BINS - 2), np.float32)
    if not session.n_samples:
        files = b"".join((session.folder / name).read_bytes() for name in (INFO_FILE, TRIALS_FILE))
        recording, onsets_s = hashlib.blake2b(files).hexdigest(), np.arange(len(table), dtype=float)
    else:
        rate, middle = session.layout.sampling_hz, session.n_samples // 2
        some = np.isin(labels, _spread(labels))
        stretch = session.eeg(labels, middle, middle + round(10 * rate))[some]
        recording = f"{session.n_samples} {_digest(stretch) or session.folder!r}"
        for row in np.flatnonzero(np.isfinite(onsets_s)):
            start = round(onsets_s[row] * rate)
            samples = session.eeg(labels, start, start + round(_BINS * _BIN_S * rate))
            digests[row] = _digest(samples[some])
            steps[:, row] = _steps(
                samples, (start + np.arange(samples.shape[1])) / rate - onsets_s[row]
            )
    return _Fingerprint(
        index,
        session.folder,
        table["attempt"].to_numpy(int),
        onsets_s,
        np.nan_to_num(durations_s, nan=_BIN_S),
        recording,
        digests,
        dict(zip(labels, steps, strict=True)),
    )


def _digest(samples: Floats) -> bytes | None:
    """A digest of (channels, times) in any order, or None if no channel varies."""
    varying = samples[np.fmax.reduce(samples, axis=1) > np.fmin.reduce(samples, axis=1)]
    rows = sorted(row.tobytes() for row in varying)
    return hashlib.blake2b(b"".join(rows), digest_size=16).digest() if rows else None


def _spread(labels: Collection[str]) -> list[str]:
    """Up to `_CHANNELS` of these, spread evenly over the alphabet."""
    return sorted(labels)[:: -(-len(labels) // _CHANNELS) or 1]


def _steps(samples: Floats, times_s: Floats) -> Floats:
    """The steps between the bins of (channels, times), without each channel's drift.

    The bins overlap and taper, so that their means hardly depend on the sampling rate.
    """
    centres = np.arange(1, _BINS)
    weights = np.maximum(1 - np.abs(np.subtract.outer(times_s / _BIN_S, centres)), 0)
    means = np.nan_to_num(samples) @ (weights / weights.sum(axis=0))
    steps = np.diff(means, axis=1)
    return np.asarray(steps - steps.mean(axis=1, keepdims=True))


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
