"""The target from the topography of power: in alpha, and at a frequency that stimuli share.

It needs no locked phase. Spatial filters are those whose power differs most between targets (as
common spatial patterns), and a shrunk linear discriminant turns their power into log-likelihoods.
"""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.power import Band
from sidelong.analysis.decoding.models.tags import Arrays
from sidelong.analysis.decoding.signal.grid import LEAD, STEP_S, has_nan, missing_steps
from sidelong.analysis.decoding.signal.whitening import fill_in
from sidelong.session.arrays import Array, Bools, Complexes, Floats
from sidelong.session.design import Shown

ALPHA_HZ, FWHM_HZ = 10.0, 4.0
FIRST_STEP = round(0.3 / STEP_S)
"""Before this the filter is still filling."""
_PIECE_STEPS = 64
_MOST_FILTERS = 8


def whitening_roots(covariances: Floats) -> Floats:
    """Symmetric matrices that whiten (bands, channels, channels), with a ridge."""
    values, vectors = np.linalg.eigh(covariances)
    ridged = values + 0.1 * np.median(values, axis=1, keepdims=True) + 1e-8 * values[:, -1:]
    return np.asarray(vectors / np.sqrt(ridged)[:, None] @ vectors.swapaxes(1, 2))


class BandTrainer:
    """Filters the trials once, and cuts them into pieces of about a second."""

    def __init__(self, examples: Sequence[Example], hz: Floats, targets: Sequence[str]) -> None:
        self._hz, self._count = hz, len(targets)
        self._pieces: list[Complexes] = []
        owners, labels = [], []
        for trial, item in enumerate(examples):
            z = Band(hz, FWHM_HZ, item.slopes[:LEAD])(item.slopes[LEAD:]).astype(np.complex64)
            whole = np.asarray(~missing_steps(item.slopes[LEAD:]).any(axis=1))
            for span in item.spans:
                steps = np.arange(len(z))[steps_of(span)]
                steps = steps[(steps >= FIRST_STEP) & whole[steps]]
                for piece in np.array_split(steps, max(1, round(len(steps) / _PIECE_STEPS))):
                    if len(piece):
                        self._pieces.append(z[piece[::4]].swapaxes(0, 1))
                        owners.append(trial)
                        labels.append(targets.index(span.target))
        self._owners, self._labels = np.array(owners, int), np.array(labels, int)
        self._covariances = np.array(
            [(z.conj().swapaxes(1, 2) @ z).real / z.shape[1] for z in self._pieces], float
        )

    def fit(self, rows: Bools) -> dict[str, Array]:
        """The arrays of a `BandEvidence`, from these trials; nothing if they are too short."""
        if len(own := np.flatnonzero(rows[self._owners])) < 4:
            return {}
        members = np.eye(self._count)[self._labels[own]]
        filters = _filters(self._covariances[own], members)
        x = np.array([_features(self._pieces[n] @ filters).mean(axis=0) for n in own])
        centre, counts = x.mean(axis=0), members.sum(axis=0)[:, None]
        means = members.T @ (x - centre) / (counts + 2)
        residual = x - centre - members @ means
        noise = residual.T @ residual / len(x)
        noise += (0.05 + len(noise) / len(x)) * np.diag(np.diag(noise) + 1e-9)
        weights = np.linalg.solve(noise, means.T) / _PIECE_STEPS
        return {
            "hz": self._hz,
            "filters": filters,
            "weights": weights,
            "offsets": -np.vecdot(centre + means / 2, weights.T),
            "covariance": self._covariances[own].mean(axis=(0, 1)),
        }


def _filters(covariances: Floats, members: Floats) -> Floats:
    """(bands, channels, filters), whose outputs have unit power."""
    sizes = np.trace(covariances, axis1=2, axis2=3)
    calm = covariances * np.minimum(1, 2 * np.median(sizes, axis=0) / sizes)[..., None, None]
    roots = whitening_roots(mean := calm.mean(axis=0))
    contrasts = (members - members.mean(axis=0)) / np.sqrt(members.sum(axis=0) + 1)
    strengths, axes = np.linalg.eigh(roots @ np.tensordot(contrasts.T, calm, 1) @ roots)
    count = min(_MOST_FILTERS, max(2, len(members) // 6), mean.shape[1])
    order = np.argsort(-np.abs(strengths).swapaxes(0, 1).reshape(len(mean), -1))[:, None, :count]
    filters = roots @ np.take_along_axis(np.concatenate(axes, axis=2), order, axis=2)
    return np.asarray(filters / np.sqrt((mean @ filters * filters).sum(axis=1, keepdims=True)))


def _features(outputs: Complexes) -> Floats:
    """From (bands, steps, filters) to (steps, features). The logarithm tames bursts."""
    powers = outputs.real**2 + outputs.imag**2
    return np.asarray(np.log1p(powers).swapaxes(0, 1).reshape(powers.shape[1], -1))


class BandEvidence:
    """Each step's log-likelihood of each target."""

    def __init__(self, arrays: Arrays, shown: Shown, targets: Sequence[str], lead: Floats) -> None:
        self._arrays, self._step = arrays, 0
        self._band = Band(arrays["hz"], FWHM_HZ, fill_in(lead, arrays["covariance"]))

    def update(self, slopes: Floats) -> Floats:
        """From (samples, channels) to (steps, targets)."""
        arrays, broken = self._arrays, has_nan(slopes)
        z = self._band(fill_in(slopes, arrays["covariance"]))
        scores = _features(z.swapaxes(0, 1) @ arrays["filters"]).dot(arrays["weights"])
        scores += arrays["offsets"]
        scores[: max(0, FIRST_STEP - self._step)] = 0
        if broken:
            scores[missing_steps(slopes).all(axis=1)] = 0
        self._step += len(z)
        return np.asarray(scores)
