"""Independent component analysis of one session, by MNE, to remove what the eyes add to the EEG."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.eeg.eye_components import EyeScores, eye_scores, gaze_signals
from sidelong.analysis.pipeline.eeg.filtering import ContinuousEeg, cut_epochs
from sidelong.analysis.pipeline.eeg.trial_eeg import DEAD_SHARE
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Floats

TRAINING = Preprocessing(sampling_hz=100, high_pass_hz=1, low_pass_hz=40)
"""The copy that is decomposed. Slow drifts would take up components (Winkler et al., 2015)."""
_PIECE_S, _MOST_PIECES = 2.0, 450
_LEAST_COMPONENTS = 3
_SAMPLES_PER_WEIGHT = 10
"""A decomposition into n components needs this many times n² samples."""
_WILD_UV, _WILD_FACTOR = 1000.0, 10.0
"""A piece is not decomposed if it spans over this, and over this many times the usual span."""
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Decomposition:
    """A session's independent components, largest first, and which of them are removed."""

    channels: tuple[str, ...]
    flat: tuple[str, ...]
    """The channels that could not be decomposed, because they are flat or missing."""
    maps: Floats
    """(channels, components): the µV that one unit of each component adds to each channel."""
    unmixing: Floats
    """(components, channels): the weights that give each component."""
    variance: Floats
    """Each component's share of the variance of the decomposed copy."""
    scores: EyeScores
    removed: tuple[int, ...]

    def remove(self, data: Floats, channels: Sequence[str]) -> None:
        """Subtract the `removed` components from (trials, channels, times), in place."""
        columns, removed = [channels.index(name) for name in self.channels], list(self.removed)
        for trial in data if removed else ():
            trial[columns] -= self.maps[:, removed] @ (self.unmixing[removed] @ trial[columns])


def decompose(
    recording: ContinuousEeg,
    eeg: Sequence[str],
    eog: Sequence[str],
    gaze: pd.DataFrame,
    during_s: tuple[float, float],
    settings: Preprocessing,
    by_hand: tuple[Collection[int], Collection[int]],
    seed: int,
) -> Decomposition:
    """Fit the components to the EEG of a stretch of time, and choose those of the eyes.

    `gaze` is as `Session.gaze` gives it. `by_hand` has components to remove, and ones to keep.
    """
    starts_s, times_s = _pieces(recording, during_s)
    labels = np.array([*eeg, *eog])
    data = np.zeros((len(starts_s), len(labels), len(times_s)), np.float32)
    window_s = (0.0, float(times_s[-1]))
    recorded, dead = cut_epochs(
        recording, labels.tolist(), starts_s, times_s, window_s, TRAINING, data
    )
    recorded &= ~dead.all(axis=1)
    working = dead[recorded].sum(axis=0) <= DEAD_SHARE * recorded.sum()
    is_eeg = np.arange(len(labels)) < len(eeg)
    usable = recorded & ~dead[:, working & is_eeg].any(axis=1)
    if not usable.any() or not (working & is_eeg).any():
        raise Unavailable("no part of the recording has all channels working")
    spans_uv = np.ptp(data, axis=-1)[:, working & is_eeg].max(axis=1)
    usable &= spans_uv <= max(_WILD_UV, _WILD_FACTOR * np.median(spans_uv[usable]))
    data, channels = data[usable], labels[working & is_eeg].tolist()
    scalp = data[:, working & is_eeg].astype(float)
    maps, unmixing = _fit(scalp, channels, settings.ica_components, seed)
    sources = unmixing @ scalp
    scores = eye_scores(
        sources,
        pd.DataFrame(maps, channels),
        {str(labels[n]): data[:, n] for n in np.flatnonzero(working & is_eeg)},
        {str(labels[n]): data[:, n] for n in np.flatnonzero(working & ~is_eeg)},
        gaze_signals(gaze, starts_s[usable, None] + times_s),
        TRAINING.sampling_hz,
    )
    removed = {*scores.found(settings.ica_correlation), *by_hand[0]} - {*by_hand[1]}
    if unknown := [n for listed in by_hand for n in listed if n >= len(unmixing)]:
        raise Unavailable(
            f"the settings list component {unknown[0]}, and its components are 0 to "
            f"{len(unmixing) - 1}"
        )
    variance = (maps**2).sum(axis=0) * sources.var(axis=(0, 2)) / scalp.var(axis=(0, 2)).sum()
    flat = tuple(labels[~working & is_eeg].tolist())
    return Decomposition(
        tuple(channels), flat, maps, unmixing, variance, scores, tuple(sorted(removed))
    )


def _pieces(recording: ContinuousEeg, during_s: tuple[float, float]) -> tuple[Floats, Floats]:
    """The starts of equally long pieces without a gap, evenly spread, and a piece's time axis.

    They cover the time between trials too, since that is when people blink.
    """
    spans_s = np.clip(np.array(recording.spans) / recording.sampling_hz, *during_s)
    lengths_s = np.diff(spans_s).ravel()
    length_s = min(_PIECE_S, float(lengths_s.max()))
    starts_s = np.concatenate(
        [
            start + length_s * np.arange(int(whole / length_s + 1e-6))
            for start, whole in zip(spans_s[:, 0], lengths_s, strict=True)
        ]
    )
    count = min(len(starts_s), round(_MOST_PIECES * _PIECE_S / length_s))
    chosen = np.linspace(0, len(starts_s) - 1, count).round().astype(int)
    return starts_s[chosen], np.arange(int(length_s * TRAINING.sampling_hz)) / TRAINING.sampling_hz


def _fit(pieces: Floats, channels: list[str], most: int, seed: int) -> tuple[Floats, Floats]:
    """MNE's FastICA of (pieces, channels, times) in µV, as the maps and the unmixing weights."""
    import mne
    from sklearn.exceptions import ConvergenceWarning

    samples = np.hstack(list(pieces))
    rank, affordable = _rank(samples), int(np.sqrt(samples.shape[1] / _SAMPLES_PER_WEIGHT))
    if rank < _LEAST_COMPONENTS:
        raise Unavailable(f"it has {rank} independent channels, and {_LEAST_COMPONENTS} are needed")
    if affordable < _LEAST_COMPONENTS:
        raise Unavailable("it is too short")
    info = mne.create_info(channels, TRAINING.sampling_hz, "eeg")
    ica = mne.preprocessing.ICA(
        min(most, rank, affordable), rng=seed, max_iter=_MOST_ITERATIONS, verbose="error"
    )
    with warnings.catch_warnings():
        # Components that are nearly Gaussian never settle. Those of the eyes do so first.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica.fit(mne.io.RawArray(samples * 1e-6, info, verbose="error"), verbose="error")
    scale_uv = 1e6 * ica.pre_whitener_
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_] / scale_uv.T
    return ica.get_components() * scale_uv, unmixing


def _rank(samples: Floats) -> int:
    """The number of independent channels, which an average reference or interpolation lowers.

    MNE's default tolerance is for double precision, and would count rounding errors as signals.
    """
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(samples)))
    return int(np.sum(variances > max(1e-4 * np.median(variances), 1e-9 * variances.max())))
