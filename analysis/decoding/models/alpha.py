"""The attended position from the topography of alpha power.

The `posterior` decoder has a Gaussian model of the log power of spatial filters. The `paper`
decoder applies Foster et al.'s (2021) inverted encoding model to each channel's power. For both,
the band-pass filter is a causal Gaussian one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.band_power import discriminant
from sidelong.analysis.decoding.models.calibration import calibrate_scores, folds, to_probabilities
from sidelong.analysis.decoding.models.evoked import fit_position_encoding, position_labels
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.bandpass import ALPHA_HZ, FWHM_HZ, BandPass
from sidelong.analysis.decoding.signal.grid import LEAD, STEP_S, missing_steps
from sidelong.analysis.decoding.signal.noise import burst_weights
from sidelong.analysis.decoding.signal.whitening import fill_missing_channels
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.config.protocol import DecoderSettings

_HZ = np.array([ALPHA_HZ])
_FIRST_STEP = round(0.5 / STEP_S)
"""Earlier EEG is not used: the filter is still settling, and attention is still moving."""
_MEMORY_S = 3.0
"""The time constant over which power is averaged."""
_MOST_FILTERS = 12
_HARMONICS = 2
"""Harmonics of position, with which power varies."""


@dataclass(frozen=True, eq=False)
class AlphaModel:
    """The trained model."""

    filters: Floats
    """Spatial filters, as (channels, filters)."""
    weights: Floats
    """(filters + 1, positions): from the filters' power to scores. The last row is intercepts."""
    covariance: Floats
    """(channels, channels), from which missing channels are predicted."""
    scale_and_lapse: Annotated[tuple[float, float], StoredAs("calibration")]
    paper: bool
    """Whether it is the `paper` decoder's, whose weights apply to power and not to log power."""


def train_alpha(
    examples: Sequence[Example], positions_deg: Floats, settings: DecoderSettings
) -> AlphaModel | None:
    """Train on each trial's alpha covariance, and calibrate it. None if the trials are too few."""
    examples = [item for item in examples if item.duration_s > 1.5 * _FIRST_STEP * STEP_S]
    intact = [item for item in examples if np.isnan(item.slopes).any(axis=1).mean() < 0.1]
    if len(intact) < 8:
        return None
    halves = np.array([_covariances(item.slopes) for item in intact])
    angles, labels = position_labels(intact, positions_deg)
    paper = settings.name == "paper"

    def learn(rows: Bools) -> tuple[Floats, Floats]:
        covariances = halves[rows, 1]
        filters = np.eye(halves.shape[-1]) if paper else _filters(covariances, angles[rows])
        features = _features(_powers(covariances, filters), paper)
        if paper:
            weights = fit_position_encoding(features, angles[rows], positions_deg)
            return filters, np.vstack((weights, np.zeros(len(positions_deg))))
        return filters, _discriminant(features, angles[rows], positions_deg)

    scores = np.zeros((len(intact), 2, len(positions_deg)))
    for fold in folds(labels):
        filters, weights = learn(~fold)
        scores[fold] = _features(_powers(halves[fold], filters), paper) @ weights[:-1] + weights[-1]
    trials = np.repeat(np.arange(len(intact)), 2)
    calibration = calibrate_scores(scores.reshape(len(trials), -1), labels[trials], trials)
    filters, weights = learn(np.ones(len(intact), bool))
    return AlphaModel(filters, weights, halves[:, 1].mean(axis=0), calibration, paper)


def _covariances(slopes: Floats) -> Floats:
    """Alpha's covariance over the trial's first half and all of it, as (2, channels, channels)."""
    z = BandPass(_HZ, FWHM_HZ, slopes[:LEAD])(slopes[LEAD:])[_FIRST_STEP:, 0]
    return np.array([(part.T @ part.conj()).real / len(part) for part in (z[: len(z) // 2], z)])


def _powers(covariances: Floats, filters: Floats) -> Floats:
    powers: Floats = ((covariances @ filters) * filters).sum(axis=-2)
    return powers


def _features(powers: Floats, paper: bool) -> Floats:
    return powers if paper else np.log(np.maximum(powers, 1e-300))


def _filters(covariances: Floats, angles_deg: Floats) -> Floats:
    """Spatial filters whose power varies most with position (as SPoC, Dähne et al. 2014)."""
    size = np.trace(covariances, axis1=1, axis2=2)
    weighted = covariances * burst_weights(size)[:, None, None]
    values, vectors = np.linalg.eigh(weighted.mean(axis=0))
    kept = values > 1e-8 * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept] + 0.1 * np.median(values))
    white = root.T @ covariances @ root
    white /= np.trace(white, axis1=1, axis2=2)[:, None, None]
    design = circular.waves(angles_deg, 360.0, _HARMONICS)
    changes = np.tensordot((design - design.mean(axis=0)).T, white, 1)
    strengths, axes = np.linalg.eigh(changes)
    order = np.argsort(-np.abs(strengths).ravel())[: min(_MOST_FILTERS, max(2, len(white) // 4))]
    filters: Floats = root @ axes.transpose(1, 0, 2).reshape(root.shape[1], -1)[:, order]
    return filters


def _discriminant(features: Floats, angles_deg: Floats, positions_deg: Floats) -> Floats:
    """Weights, then intercepts, of a Gaussian whose mean follows the harmonics of position."""
    centre = features.mean(axis=0)
    design = circular.waves(angles_deg, 360.0, _HARMONICS)
    design -= design.mean(axis=0)
    gram = design.T @ design + 2 * np.eye(design.shape[1])
    slopes = np.linalg.solve(gram, design.T @ (features - centre))
    means = circular.waves(positions_deg, 360.0, _HARMONICS) @ slopes
    return np.vstack(discriminant(centre, means, features - centre - design @ slopes))


class AlphaPosition:
    """In one trial, each position's probability from alpha power over the last few seconds."""

    def __init__(self, model: AlphaModel, lead: Floats) -> None:
        self._model = model
        self._band = BandPass(_HZ, FWHM_HZ, fill_missing_channels(lead, model.covariance))
        self._total = np.zeros(model.filters.shape[1])
        self._count, self._steps = 0.0, 0

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to (steps, positions), which are NaN at first."""
        model = self._model
        filled = fill_missing_channels(slopes, model.covariance)
        z: Complexes = self._band(filled)[:, 0] @ model.filters
        powers = np.full(z.shape, np.nan)
        lost = np.asarray(missing_steps(slopes).all(axis=1))
        kept = np.exp(-STEP_S / _MEMORY_S)
        for step, power in enumerate(np.abs(z) ** 2):
            if self._steps + step >= _FIRST_STEP and not lost[step]:
                self._total, self._count = kept * self._total + power, kept * self._count + 1
            if self._count > _FIRST_STEP / 2:
                powers[step] = self._total / self._count
        self._steps += len(z)
        scale, lapse = model.scale_and_lapse
        scores = _features(powers, model.paper) @ model.weights[:-1] + model.weights[-1]
        return to_probabilities(scale * scores, lapse)
