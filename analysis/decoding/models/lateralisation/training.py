"""Training a `LateralisationModel`.

Alpha is the power of four common spatial patterns, and is learnt from all trials. The slow wave is
one spatial filter, and a template that may begin at any moment. It is learnt from trials whose cue
comes at least 0.4 s after the onset. Both are whitened in time.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.calibration import folds
from sidelong.analysis.decoding.models.lateralisation.model import (
    TAPS,
    WAVE_STEPS,
    LateralisationModel,
)
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, STEP_S, has_nan
from sidelong.analysis.decoding.signal.noise import burst_weights
from sidelong.session.arrays import Array, Bools, Floats

_WAVE_START, _ORDER = 8, TAPS // STEP - 1
"""In time steps: the wave begins 0.125 s after a cue, and its background is predicted from the
last 0.5 s."""
_VOLTAGE_CHANGE = np.convolve(np.ones(STEP), np.ones(STEP))
"""Turns slopes into the change from one time step's mean voltage to the next."""
_ALPHA = np.hanning(64) * np.exp(2j * np.pi * 10 / GRID_HZ * np.arange(64))
"""Passes 6 to 14 Hz, and delays by 0.125 s."""
_ALPHA_LAG = 8
"""Alpha is predicted from its value this many time steps earlier, which is 0.125 s."""
_MOST_FOR_RHYTHM = 48
"""That prediction is learnt from at most this many trials."""
_ALPHA_STRIDE = 4
"""Alpha's power changes slowly, so training reads it only at every fourth time step."""
_RIDGE = 0.1
"""Added to spatial covariances, as a share of their mean variance."""
_ALPHA_FILTERS = 4
_FEWEST = 12
"""The fewest trials to learn alpha from, and the fewest shifts to learn the wave from."""


def train_lateralisation(
    examples: Sequence[Example], right: str, settle_s: float
) -> LateralisationModel | None:
    """Train. `right` names the stimulus on the right. None if neither alpha nor the wave helps."""
    trials = [item for item in examples if not has_nan(item.slopes)]
    trials = [item for item in trials if item.duration_s > (_ORDER + WAVE_STEPS) * STEP_S]
    if len(trials) < _FEWEST:
        return None
    alpha_taps = _alpha_taps(trials)
    alphas, sides, owners, waves, background = [], [], [], [], []
    for number, item in enumerate(trials):
        alpha = _filter(alpha_taps, item.slopes, _ALPHA_STRIDE)
        changes = _filter(_VOLTAGE_CHANGE[None], item.slopes, 1)[:, 0]
        for span in item.spans:
            steps = steps_of(span)
            alphas.append(alpha[steps.start // _ALPHA_STRIDE : -(-steps.stop // _ALPHA_STRIDE)])
            sides.append(side := 1 if span.target == right else -1)
            owners.append(number)
            first = round((span.start_s - settle_s) / STEP_S) + _WAVE_START
            if span.start_s > 0 and _ORDER <= first <= len(changes) - WAVE_STEPS:
                waves.append(side * changes[first - _ORDER : first + WAVE_STEPS])
        firsts = range(0, len(changes) - _ORDER - WAVE_STEPS + 1, WAVE_STEPS)
        background += [changes[first : first + _ORDER + WAVE_STEPS] for first in firsts]
    alpha_filters, weights = _fit_alpha(alphas, np.array(sides), np.array(owners))
    wave_filter, wave_taps, wave = _fit_wave(np.array(waves, float), np.array(background, float))
    if not (weights.any() or wave.any()):
        return None
    filters = np.column_stack((alpha_filters, wave_filter))
    kernels = np.vstack((np.pad(alpha_taps, ((0, 0), (TAPS - alpha_taps.shape[1], 0))), wave_taps))
    return LateralisationModel(filters, kernels, weights, wave)


def _alpha_taps(trials: Sequence[Example]) -> Floats:
    """The real and imaginary taps of a filter for the part of alpha that its past does not predict.

    A narrow rhythm's power changes slowly, so it has few independent values in a second. Its
    unpredicted part has more. The filter passes nothing at the flicker's frequencies, whose
    evidence would otherwise count twice.
    """
    band, lag = np.array([_ALPHA.real, _ALPHA.imag]), _ALPHA_LAG // _ALPHA_STRIDE
    predicted = []
    for item in trials[-_MOST_FOR_RHYTHM:]:
        z = [1, 1j] @ _filter(band, item.slopes, _ALPHA_STRIDE)
        predicted.append(np.vdot(z[:-lag], z[lag:]) / (np.vdot(z, z).real + 1e-30))
    none = np.zeros(_ALPHA_LAG * STEP)
    taps = np.append(none, _ALPHA) - np.mean(predicted) * np.append(_ALPHA, none)
    hz = np.unique([tag.hz for item in trials for tag in item.stimulus.tags])
    waves = np.exp(2j * np.pi / GRID_HZ * np.outer(np.append(hz, -hz), np.arange(len(taps))))
    tapered = waves * np.hanning(len(taps))
    taps -= np.linalg.lstsq(waves.conj() @ tapered.T, waves.conj() @ taps)[0] @ tapered
    return np.array([taps.real, taps.imag])


def _filter(taps: Floats, slopes: Floats, stride: int) -> Floats:
    """A trial through (filters, taps), as (steps, filters, channels) at every `stride`th step."""
    length = taps.shape[1]
    history = np.concatenate((np.zeros((length, slopes.shape[1]), np.float32), slopes))
    windows = sliding_window_view(history, length, 0)[LEAD + STEP :: STEP * stride]
    return np.asarray(taps.astype(history.dtype) @ windows.swapaxes(1, 2))


def _ridged(covariance: Floats) -> Floats:
    size = len(covariance)
    ridged: Floats = covariance + _RIDGE * np.trace(covariance) / size * np.eye(size)
    return ridged


def _shrunk_mean(mean: float, variance: float) -> float:
    """A held-out mean, less what its sampling variance would explain; never below 0."""
    return mean - variance / mean if mean > np.sqrt(variance) else 0.0


def _alpha_features(powers: Floats) -> Floats:
    """Each power and 1, over their sum, so that a burst weighs no more than usual alpha."""
    features = np.concatenate((powers, np.ones((len(powers), 1))), axis=1)
    features /= np.add.reduce(features, axis=1, keepdims=True)
    return features


def _fit_alpha(spans: Sequence[Floats], sides: Array, owners: Array) -> tuple[Floats, Floats]:
    """Common spatial patterns, and weights that give a time step's log-odds of the right side.

    A span is (times, real and imaginary, channels), and `owners` are their trials.
    """
    counts = np.array([len(span) for span in spans])
    steps = counts * _ALPHA_STRIDE
    flat = [span.reshape(-1, span.shape[2]) for span in spans]
    covariances = np.array([rows.T @ rows for rows in flat], float) / counts[:, None, None]
    covariances *= burst_weights(np.trace(covariances, axis1=1, axis2=2))[:, None, None]
    root = np.linalg.inv(np.linalg.cholesky(_ridged(covariances.mean(axis=0)))).T
    white, samples = root.T @ covariances @ root, np.concatenate(flat)

    def learn(rows: Bools) -> tuple[Floats, Floats, Floats]:
        contrast = steps[rows] * (sides[rows] - np.average(sides[rows], weights=steps[rows]))
        values, vectors = np.linalg.eigh(np.tensordot(contrast, white[rows], 1) / steps[rows].sum())
        strongest = np.argsort(-np.abs(values))[:_ALPHA_FILTERS]
        filters = root @ vectors[:, strongest]
        squares = (samples @ filters.astype(samples.dtype)) ** 2
        features = _alpha_features(squares[::2] + squares[1::2])
        means = np.add.reduceat(features, counts.cumsum() - counts) / counts[:, None]
        weights = np.append(values[strongest], 0)
        weights -= np.average(means[rows] @ weights, weights=steps[rows])
        return filters, weights, means @ weights

    scores = np.zeros(len(sides))
    for fold in folds(sides[np.unique(owners, return_index=True)[1]]):
        scores[fold[owners]] = learn(~fold[owners])[2][fold[owners]]
    mean = float(np.average(sides * scores, weights=steps))
    variance = float(np.mean(steps * (scores - sides * mean) ** 2)) + 1e-300
    filters, weights, _ = learn(np.ones(len(sides), bool))
    return filters, weights * 2 * _shrunk_mean(mean, variance / steps.sum()) / variance


def _fit_wave(waves: Floats, background: Floats) -> tuple[Floats, Floats, Floats]:
    """A spatial filter, a kernel that whitens its output, and the whitened wave of a shift.

    Both arguments are changes in voltage, as (stretches, steps, channels). `waves` have the sign
    of a shift to the right.
    """
    if len(waves) < _FEWEST:
        return np.zeros(background.shape[2]), np.zeros(TAPS), np.zeros(WAVE_STEPS)
    waves, background = (
        part * np.sqrt(burst_weights((part.cumsum(axis=1).var(axis=1)).sum(axis=1)))[:, None, None]
        for part in (waves, background)
    )
    step_up = np.append(np.arange(_ORDER) / _ORDER, np.arange(WAVE_STEPS, 0, -1) / WAVE_STEPS)

    def learn(mean: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Fit space and time in turn, starting from a plain step in voltage."""
        matched = step_up
        for _ in range(2):
            noise = matched @ background
            spatial = np.linalg.solve(_ridged(noise.T @ noise), matched @ mean)
            traces = background @ spatial
            gram = traces.T @ traces
            lagged = sum(gram[n : n + _ORDER + 1, n : n + _ORDER + 1] for n in range(WAVE_STEPS))
            whitener = np.linalg.inv(lagged + 1e-6 * gram[0, 0] * np.eye(_ORDER + 1))[-1]
            whitener *= np.sqrt(len(traces) * WAVE_STEPS / whitener[-1])
            wave = gaussian_filter1d(np.correlate(mean @ spatial, whitener), 2, mode="constant")
            wave /= np.linalg.norm(wave)
            matched = np.convolve(wave, whitener)
        return spatial, whitener, wave, matched

    scores = np.zeros(len(waves))
    for fold in folds(np.zeros(len(waves), int)):
        spatial, _, _, matched = learn(waves[~fold].mean(axis=0))
        scores[fold] = waves[fold] @ spatial @ matched
    spatial, whitener, wave, _ = learn(waves.mean(axis=0))
    size, sd = _shrunk_mean(float(scores.mean()), float(scores.var()) / len(scores)), scores.std()
    spaced = np.zeros(_ORDER * STEP + 1)
    spaced[::STEP] = whitener / sd
    return spatial, np.convolve(spaced, _VOLTAGE_CHANGE), wave * size / sd
