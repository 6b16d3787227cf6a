"""Where the eyes were in each window of each trial, by the tracker, the EOG or frontal EEG.

The voltages are read as they were recorded. A steady gaze is a steady voltage, which the high-pass
filter and the cleaning of the other steps would remove.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from sidelong.analysis.general.eyes.trials import AFTER_CUE, BEFORE_ONSET
from sidelong.session.arrays import Floats
from sidelong.session.storage.reader import Session

SourceKind = Literal["gaze", "eog", "frontal"]
Derivations = dict[str, dict[str, float]]
"""Each derived channel's weights on the recorded ones, by its name."""

GAZE_AXES = ("rightwards", "upwards")
_FRONTAL_PAIRS = (
    *(("F7", "F8"), ("AF7", "AF8"), ("FT9", "FT10"), ("F9", "F10"), ("AF9", "AF10")),
    *(("Fp1", "Fp2"), ("FT7", "FT8"), ("F5", "F6"), ("AF3", "AF4"), ("FC5", "FC6"), ("F3", "F4")),
)
"""Left and right, those that see most of a horizontal eye movement first."""
_MOST_PAIRS = 3
_ABOVE_EYES = ("Fp1", "Fpz", "Fp2"), ("AF7", "AF3", "AFz", "AF4", "AF8")
_BEHIND_THOSE = ("F3", "Fz", "F4"), ("FC1", "FCz", "FC2"), ("C3", "Cz", "C4"), ("T7", "T8")
_POSTERIOR_PAIRS = (
    *(("PO7", "PO8"), ("P7", "P8"), ("P3", "P4"), ("O1", "O2"), ("PO3", "PO4"), ("P5", "P6")),
    *(("TP9", "TP10"), ("CP5", "CP6")),
)
_VERTICAL = re.compile(r"^[lr]?v|eog[ _-]?v", re.IGNORECASE)
_PARTS = 5
_BIN_S, _BINS_READ = 0.02, 3000
_OUTLIER_SD = 3.0


@dataclass(frozen=True)
class EyeSource:
    """One measure of eye position."""

    kind: SourceKind
    channels: tuple[str, ...]
    levels: Floats
    """(trials, channels, windows), in degrees or µV. NaN where nothing was recorded."""
    posterior: "EyeSource | None" = None
    """For frontal channels: posterior ones, whose effects spread to the front."""

    @property
    def horizontal(self) -> bool:
        """Whether any channel is not named as a vertical one."""
        return not all(map(_VERTICAL.search, self.channels))

    @cached_property
    def shifts(self) -> Floats:
        """The level at a trial's end from each baseline, as (trials, channels, baselines).

        The first window after the cue does not count, since the eyes take time to move. The latest
        baseline comes last. Gaze needs none.
        """
        final = np.ma.masked_invalid(self.levels[..., 1 - AFTER_CUE :]).mean(axis=-1, keepdims=True)
        baselines = 0 if self.kind == "gaze" else _filled(self.levels)[..., :-AFTER_CUE]
        return np.asarray(final.filled(np.nan) - baselines)

    @cached_property
    def features(self) -> Floats:
        """What is tested, as (trials, channels, features), centred and without outliers.

        These are the changes from each window to the next, which have no offset and little drift.
        Whenever the eyes move, one of them shows it. The last feature is the last of `shifts`.
        """
        # A tracker tells a look at the cue from a bias during the trial, so the first is left out.
        levels = self.levels[..., BEFORE_ONSET - 1 :] if self.kind == "gaze" else self.levels
        return winsorised(np.dstack([np.diff(_filled(levels)), self.shifts[..., -1]]))

    @property
    def decoded(self) -> Floats:
        """`features` and all `shifts`, as (trials, columns).

        A shift is a sum of changes, but a decoder would need many trials to learn that sum.
        """
        both = np.dstack([self.features, winsorised(self.shifts)[..., :-1]])
        return both.reshape(len(both), -1)


def _filled(levels: Floats) -> Floats:
    """Give each missing window the level of the one before it, or else of the one after it."""
    rows = pd.DataFrame(levels.reshape(-1, levels.shape[-1]).T)
    return np.asarray(rows.ffill().bfill().to_numpy().T.reshape(levels.shape))


def winsorised(values: Floats) -> Floats:
    """Limit (trials, ...) to a few robust standard deviations, and centre it. NaN becomes 0."""
    table = pd.DataFrame(values.reshape(len(values), -1))
    deviations = table - table.median()
    # The 90th percentile, since most trials may have one target, or lack a window.
    limit = _OUTLIER_SD * deviations.abs().quantile(0.9).to_numpy() / 1.645
    table = pd.DataFrame(np.clip(deviations.to_numpy(), -limit, limit))
    return np.asarray((table - table.mean()).fillna(0).to_numpy().reshape(values.shape))


def window_levels(times_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """Reduce (channels, times) to (trials, channels, windows), given each trial's windows' edges.

    A level is the median of the means of five parts of its window. The means remove rhythms and
    flicker responses, and the median removes blinks. Samples that are NaN do not count.
    """
    parts_s = np.linspace(edges_s[:, :-1], edges_s[:, 1:], _PARTS + 1, axis=-1)
    places, levels = np.searchsorted(times_s, parts_s), []
    for channel in values:
        lost = np.flatnonzero(~np.isfinite(channel))
        sums = np.zeros(len(channel) + 1)
        sums[1:], sums[lost + 1] = channel, 0
        np.cumsum(sums, out=sums)
        counts = np.diff(places - np.searchsorted(lost, places))
        means = np.diff(sums[places]) / np.where(counts, counts, np.nan)
        medians = pd.DataFrame(means.reshape(-1, _PARTS)).median(axis=1)
        levels.append(medians.to_numpy().reshape(len(edges_s), -1))
    return np.stack(levels, axis=1)


def read_derivations(session: Session, derivations: Derivations) -> tuple[Floats, Floats]:
    """A whole recording's derived channels as means over short bins: times, (channels, times)."""
    weights, rate_hz = pd.DataFrame(derivations).fillna(0), session.layout.sampling_hz
    size, parts = max(1, round(_BIN_S * rate_hz)), []
    for start in range(0, session.n_samples, size * _BINS_READ):
        samples = session.eeg(list(weights.index), start, start + size * _BINS_READ)
        parts.append(samples.reshape(len(weights), -1, size).mean(axis=-1, dtype=float))
    bins = np.hstack(parts)
    # A product with all weights would spread one channel's NaN to every derivation.
    derived = np.array([own[own != 0] @ bins[own != 0] for own in weights.to_numpy().T])
    return (np.arange(bins.shape[1]) + 0.5) * size / rate_hz, derived


def frontal_derivations(labels: Collection[str], vertical: bool) -> tuple[Derivations, Derivations]:
    """The differences between channels that show eye movements, and posterior ones to compare.

    Being differences, they do not depend on the reference.
    """
    frontal, posterior = _pairs(_FRONTAL_PAIRS, labels), _pairs(_POSTERIOR_PAIRS, labels)
    above, behind = _first_row(_ABOVE_EYES, labels), _first_row(_BEHIND_THOSE, labels)
    if vertical and above and behind:
        frontal |= _difference(above, behind)
        for row in (("O1", "Oz", "O2"), ("PO7", "POz", "PO8"), ("P3", "Pz", "P4")):
            posterior |= _difference(back, behind) if (back := _first_row([row], labels)) else {}
    return frontal, posterior


def _pairs(pairs: Iterable[tuple[str, str]], labels: Collection[str]) -> Derivations:
    present = [(left, right) for left, right in pairs if left in labels and right in labels]
    return {f"{right} − {left}": {right: 1, left: -1} for left, right in present[:_MOST_PAIRS]}


def _first_row(rows: Iterable[Sequence[str]], labels: Collection[str]) -> list[str]:
    present = ([label for label in row if label in labels] for row in rows)
    return next(filter(None, present), [])


def _difference(plus: Sequence[str], minus: Sequence[str]) -> Mapping[str, dict[str, float]]:
    weights = dict.fromkeys(plus, 1 / len(plus)) | dict.fromkeys(minus, -1 / len(minus))
    return {f"vertical, {'/'.join(plus)} − {'/'.join(minus)}": weights}
