"""The attended position from the topography of alpha power."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.calibration import calibrate_scores, folds, soften
from sidelong.analysis.decoding.models.power import Band, fit_position_encoding
from sidelong.analysis.decoding.models.tags import Arrays
from sidelong.analysis.decoding.signal.grid import LEAD, STEP_S, missing_steps
from sidelong.analysis.decoding.signal.whitening import fill_in
from sidelong.analysis.methods import circular
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Bools, Complexes, Floats
from sidelong.session.config.decoder import DecoderSettings

_HZ, _FWHM_HZ = np.array([10.0]), 4.0
"""8 to 12 Hz."""
_FIRST_STEP = round(0.5 / STEP_S)
"""Nothing is said before this: the filter is still filling, and attention still on its way."""
_MEMORY_S = 3.0
_COMPONENTS = 12
_HARMONICS = 2


def fit(
    examples: Sequence[Example], positions_deg: Floats, settings: DecoderSettings
) -> dict[str, Array]:
    """Train on each trial's alpha covariance, and calibrate on held-out trials."""
    examples = [item for item in examples if item.duration_s > 1.5 * _FIRST_STEP * STEP_S]
    whole = [item for item in examples if np.isnan(item.slopes).any(axis=1).mean() < 0.1]
    if len(whole) < 8:
        return {}
    halves = np.array([_covariances(item.slopes) for item in whole])
    angles = np.array([item.spans[0].angle_deg("position") for item in whole])
    labels = np.abs(wrap(angles[:, None] - positions_deg, 360.0)).argmin(axis=1)
    paper = settings.name == "paper"

    def learn(rows: Bools) -> tuple[Floats, Floats]:
        covariances = halves[rows, 1]
        filters = np.eye(halves.shape[-1]) if paper else _filters(covariances, angles[rows])
        features = _features(_powers(covariances, filters), paper)
        if paper:
            weights = fit_position_encoding(features, angles[rows], positions_deg)
            return filters, np.vstack((weights, np.zeros(len(positions_deg))))
        return filters, _discriminant(features, angles[rows], positions_deg)

    scores = np.zeros((len(whole), 2, len(positions_deg)))
    for fold in folds(labels):
        filters, weights = learn(~fold)
        scores[fold] = _features(_powers(halves[fold], filters), paper) @ weights[:-1] + weights[-1]
    trials = np.repeat(np.arange(len(whole)), 2)
    calibration = calibrate_scores(scores.reshape(len(trials), -1), labels[trials], trials)
    filters, weights = learn(np.ones(len(whole), bool))
    return {
        "alpha_filters": filters,
        "alpha_weights": weights,
        "alpha_covariance": halves[:, 1].mean(axis=0),
        "alpha_calibration": np.array(calibration),
        "alpha_paper": np.array(paper),
    }


def _covariances(slopes: Floats) -> Floats:
    """Over the trial's first half and over all of it, as (2, channels, channels)."""
    z = Band(_HZ, _FWHM_HZ, slopes[:LEAD])(slopes[LEAD:])[_FIRST_STEP:, 0]
    return np.array([(part.T @ part.conj()).real / len(part) for part in (z[: len(z) // 2], z)])


def _powers(covariances: Floats, filters: Floats) -> Floats:
    powers: Floats = ((covariances @ filters) * filters).sum(axis=-2)
    return powers


def _features(powers: Floats, paper: bool) -> Floats:
    return powers if paper else np.log(np.maximum(powers, 1e-300))


def _filters(covariances: Floats, angles_deg: Floats) -> Floats:
    """Spatial filters whose power varies most with position (as SPoC, Dähne et al. 2014)."""
    size = np.trace(covariances, axis1=1, axis2=2)
    calm = covariances * np.minimum(1, 2 * np.median(size) / size)[:, None, None]
    values, vectors = np.linalg.eigh(calm.mean(axis=0))
    kept = values > 1e-8 * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept] + 0.1 * np.median(values))
    white = root.T @ covariances @ root
    white /= np.trace(white, axis1=1, axis2=2)[:, None, None]
    design = circular.waves(angles_deg, 360.0, _HARMONICS)
    changes = np.tensordot((design - design.mean(axis=0)).T, white, 1)
    strengths, axes = np.linalg.eigh(changes)
    order = np.argsort(-np.abs(strengths).ravel())[: min(_COMPONENTS, max(2, len(white) // 4))]
    filters: Floats = root @ axes.transpose(1, 0, 2).reshape(root.shape[1], -1)[:, order]
    return filters


def _discriminant(features: Floats, angles_deg: Floats, positions_deg: Floats) -> Floats:
    """Weights, then intercepts, of a Gaussian whose mean follows the waves of the position."""
    centre = features.mean(axis=0)
    design = circular.waves(angles_deg, 360.0, _HARMONICS)
    design -= design.mean(axis=0)
    gram = design.T @ design + 2 * np.eye(design.shape[1])
    slopes = np.linalg.solve(gram, design.T @ (features - centre))
    residual = features - centre - design @ slopes
    noise = residual.T @ residual / len(residual)
    noise += (0.05 + len(noise) / len(residual)) * np.diag(np.diag(noise) + 1e-9)
    means = circular.waves(positions_deg, 360.0, _HARMONICS) @ slopes
    weights = np.linalg.solve(noise, means.T)
    return np.vstack((weights, -np.vecdot(centre + means / 2, weights.T)))


class AlphaTracker:
    """Each position's probability, from alpha power over the last few seconds."""

    def __init__(self, arrays: Arrays, lead: Floats) -> None:
        self._arrays = arrays
        self._band = Band(_HZ, _FWHM_HZ, self._whole(lead))
        self._total = np.zeros(arrays["alpha_filters"].shape[1])
        self._count, self._steps = 0.0, 0

    def _whole(self, slopes: Floats) -> Floats:
        return fill_in(slopes, self._arrays["alpha_covariance"])

    def update(self, slopes: Floats) -> Floats:
        """(steps, positions); NaN at first."""
        z: Complexes = self._band(self._whole(slopes))[:, 0] @ self._arrays["alpha_filters"]
        powers = np.full(z.shape, np.nan)
        lost = np.asarray(missing_steps(slopes).all(axis=1))
        kept = np.exp(-STEP_S / _MEMORY_S)
        for step, power in enumerate(np.abs(z) ** 2):
            if self._steps + step >= _FIRST_STEP and not lost[step]:
                self._total, self._count = kept * self._total + power, kept * self._count + 1
            if self._count > _FIRST_STEP / 2:
                powers[step] = self._total / self._count
        self._steps += len(z)
        weights, (scale, lapse) = self._arrays["alpha_weights"], self._arrays["alpha_calibration"]
        features = _features(powers, bool(self._arrays["alpha_paper"]))
        return soften(scale * (features @ weights[:-1] + weights[-1]), lapse)
