"""The target from the topography of power: in alpha, and at a frequency that stimuli share.

It needs no locked phase. Spatial filters are those whose power differs most between targets (as
common spatial patterns), and a shrunk linear discriminant turns their power into log-likelihoods.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.protocols import EvidenceTrainer, TrainingSet, TrialStart
from sidelong.analysis.decoding.signal.bandpass import ALPHA_HZ, FIRST_STEP, FWHM_HZ, BandPass
from sidelong.analysis.decoding.signal.grid import LEAD, has_nan, missing_steps
from sidelong.analysis.decoding.signal.noise import burst_weights
from sidelong.analysis.decoding.signal.whitening import fill_missing_channels
from sidelong.session.arrays import Bools, Complexes, Floats

_SEGMENT_STEPS = 64
_MOST_FILTERS = 8
_MOST_FREQUENCIES = 4


@dataclass(frozen=True, eq=False)
class BandPowerEvidence:
    """The trained model: an `EvidenceModel` for stimuli in different places."""

    hz: Floats
    """The centre of each band."""
    filters: Floats
    """(bands, channels, filters)"""
    weights: Floats
    """(bands × filters, targets): the discriminant, with `offsets` as its intercepts."""
    offsets: Floats
    covariance: Floats
    """(channels, channels), from which missing channels are predicted."""

    @classmethod
    def trainer(cls, data: TrainingSet, targets: Sequence[str]) -> EvidenceTrainer | None:
        """It reads alpha, and the flicker's frequencies unless each stimulus has its own."""
        bands = [ALPHA_HZ] * data.settings.posterior.alpha_and_erp
        if not data.has_distinct_frequencies():
            hz = data.stimuli.hz
            bands += np.unique(hz[hz > 0])[:_MOST_FREQUENCIES].tolist()
        return _BandPowerTrainer(data.examples, np.unique(bands), targets).fit if bands else None

    def start(self, trial: TrialStart, targets: Sequence[str]) -> "_BandPowerLikelihood":
        """Begin a trial."""
        return _BandPowerLikelihood(self, trial.lead, len(targets))


def cross_spectra(z: Complexes) -> Floats:
    """Real cross-spectra, summed over the time steps of (..., steps, channels)."""
    return np.asarray((z.conj().swapaxes(-1, -2) @ z).real)


def whitening_roots(covariances: Floats) -> Floats:
    """Symmetric matrices that whiten (bands, channels, channels), with a ridge."""
    values, vectors = np.linalg.eigh(covariances)
    ridged = values + 0.1 * np.median(values, axis=1, keepdims=True) + 1e-8 * values[:, -1:]
    return np.asarray(vectors / np.sqrt(ridged)[:, None] @ vectors.swapaxes(1, 2))


def discriminant(centre: Floats, means: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """The weights (features, classes) and the intercepts of a shrunk linear discriminant.

    `means` (classes, features) are relative to `centre`. The fewer `residuals` (N, features) there
    are, the more the diagonal of their covariance is raised.
    """
    noise = residuals.T @ residuals / len(residuals)
    noise += (0.05 + len(noise) / len(residuals)) * np.diag(np.diag(noise) + 1e-9)
    weights = np.linalg.solve(noise, means.T)
    return weights, -np.vecdot(centre + means / 2, weights.T)


class _BandPowerTrainer:
    """Filters the trials once, and cuts them into segments of about a second."""

    def __init__(self, examples: Sequence[Example], hz: Floats, targets: Sequence[str]) -> None:
        self._hz, self._count = hz, len(targets)
        self._segments: list[Complexes] = []
        owners, labels = [], []
        for trial, item in enumerate(examples):
            z = BandPass(hz, FWHM_HZ, item.slopes[:LEAD])(item.slopes[LEAD:]).astype(np.complex64)
            intact = np.asarray(~missing_steps(item.slopes[LEAD:]).any(axis=1))
            for span in item.spans:
                steps = np.arange(len(z))[steps_of(span)]
                steps = steps[(steps >= FIRST_STEP) & intact[steps]]
                for segment in np.array_split(steps, max(1, round(len(steps) / _SEGMENT_STEPS))):
                    if len(segment):
                        self._segments.append(z[segment[::4]].swapaxes(0, 1))
                        owners.append(trial)
                        labels.append(targets.index(span.target))
        self._owners, self._labels = np.array(owners, int), np.array(labels, int)
        self._covariances = np.array([cross_spectra(z) / z.shape[1] for z in self._segments], float)

    def fit(self, rows: Bools) -> BandPowerEvidence | None:
        """Train on the trials that a mask selects. None if they are too short."""
        if len(own := np.flatnonzero(rows[self._owners])) < 4:
            return None
        members = np.eye(self._count)[self._labels[own]]
        filters = _filters(self._covariances[own], members)
        x = np.array([_features(self._segments[n] @ filters).mean(axis=0) for n in own])
        centre, counts = x.mean(axis=0), members.sum(axis=0)[:, None]
        means = members.T @ (x - centre) / (counts + 2)
        per_segment = discriminant(centre, means, x - centre - members @ means)
        weights, offsets = (part / _SEGMENT_STEPS for part in per_segment)
        covariance = self._covariances[own].mean(axis=(0, 1))
        return BandPowerEvidence(self._hz, filters, weights, offsets, covariance)


def _filters(covariances: Floats, members: Floats) -> Floats:
    """Spatial filters (bands, channels, filters) whose outputs have unit power."""
    sizes = np.trace(covariances, axis1=2, axis2=3)
    weighted = covariances * burst_weights(sizes)[..., None, None]
    roots = whitening_roots(mean := weighted.mean(axis=0))
    contrasts = (members - members.mean(axis=0)) / np.sqrt(members.sum(axis=0) + 1)
    strengths, axes = np.linalg.eigh(roots @ np.tensordot(contrasts.T, weighted, 1) @ roots)
    count = min(_MOST_FILTERS, max(2, len(members) // 6), mean.shape[1])
    order = np.argsort(-np.abs(strengths).swapaxes(0, 1).reshape(len(mean), -1))[:, None, :count]
    filters = roots @ np.take_along_axis(np.concatenate(axes, axis=2), order, axis=2)
    return np.asarray(filters / np.sqrt((mean @ filters * filters).sum(axis=1, keepdims=True)))


def _features(outputs: Complexes) -> Floats:
    """From (bands, steps, filters) to (steps, features). The logarithm limits bursts."""
    powers = outputs.real**2 + outputs.imag**2
    return np.asarray(np.log1p(powers).swapaxes(0, 1).reshape(powers.shape[1], -1))


class _BandPowerLikelihood:
    """In one trial, each time step's log-likelihood of each target."""

    def __init__(self, model: BandPowerEvidence, lead: Floats, count: int) -> None:
        """A target that was not trained on scores 0, as the mean of all trials does."""
        self._model, self._step = model, 0
        self._to_targets = np.eye(len(model.offsets), count)
        self._band = BandPass(model.hz, FWHM_HZ, fill_missing_channels(lead, model.covariance))

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to (steps, targets)."""
        model = self._model
        z = self._band(fill_missing_channels(slopes, model.covariance))
        scores = _features(z.swapaxes(0, 1) @ model.filters).dot(model.weights) + model.offsets
        scores[: max(0, FIRST_STEP - self._step)] = 0
        if has_nan(slopes):
            scores[missing_steps(slopes).all(axis=1)] = 0
        self._step += len(z)
        return np.asarray(scores.dot(self._to_targets))
