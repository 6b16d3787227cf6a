"""Evidence of the attended side that needs no flicker: alpha, and the slow wave of a shift.

Alpha is weaker opposite the attended side. When attention arrives on a side, a negativity follows
opposite it (the N2pc, then the CDA). Both are learnt only as differences between left and right,
so the response to a cue as such says nothing.

A small forward filter over the side and the time since attention arrived there adds both to the
flicker's evidence. Each is weighted by how well it predicted held-out trials, and neither counts
during an artifact or while a channel is missing.

Alpha is the power of four common spatial patterns, and is learnt from all trials. The slow wave is
one spatial filter, whitened in time, and a template that may begin at any moment. It is learnt
from trials whose cue comes at least 0.4 s after the onset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.calibration import folds
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, STEP_S, has_nan
from sidelong.analysis.decoding.signal.whitening import burst_weights
from sidelong.session.arrays import Array, Bools, Floats

_WAVE_START, _WAVE_STEPS, _ORDER = 8, 48, 32
"""In time steps: the wave begins 0.125 s after a cue and lasts 0.75 s. Its background is predicted
from the last 0.5 s."""
_VOLTAGE_CHANGE = np.convolve(np.ones(STEP), np.ones(STEP))
"""Turns slopes into the change from one time step's mean voltage to the next."""
_TAPS = _ORDER * STEP + len(_VOLTAGE_CHANGE)
_ALPHA = np.hanning(96) * np.exp(2j * np.pi * 10 / GRID_HZ * np.arange(96))
"""Passes 7 to 13 Hz, and delays by 0.19 s."""
_RIDGE = 0.1
"""Added to spatial covariances, as a share of their mean variance."""
_ALPHA_FILTERS = 4
_FEWEST = 12
"""The fewest trials to learn alpha from, and the fewest shifts to learn the wave from."""
_ENERGY_STEPS = 8
"""The evidence counts less while this many time steps have over twice the expected energy."""
_ARTIFACT_ENERGY, _ARTIFACT_NATS = 16.0, 25.0
"""At this energy, a wave that has just begun is taken for an artifact, such as a blink. Its
log-probability is then lowered by this much."""


@dataclass(frozen=True, eq=False)
class LateralisationModel:
    """The trained model. What did not predict held-out trials has weights of 0."""

    spatial_filters: Annotated[Floats, StoredAs("sign_filters")]
    """(channels, filters): those of alpha, and then that of the wave."""
    kernels: Annotated[Floats, StoredAs("sign_kernels")]
    """(3, taps): the real and imaginary part of the alpha filter, and the wave's whitening."""
    alpha_weights: Annotated[Floats, StoredAs("alpha")]
    """From `_alpha_features` to a time step's log-odds of the right side."""
    wave: Floats
    """The whitened wave of a shift to the right, in each time step."""


def train_lateralisation(
    examples: Sequence[Example], right: str, settle_s: float
) -> LateralisationModel | None:
    """Train. `right` names the stimulus on the right. None if neither alpha nor the wave helps."""
    trials = [item for item in examples if not has_nan(item.slopes)]
    trials = [item for item in trials if item.duration_s > (_ORDER + _WAVE_STEPS) * STEP_S]
    if len(trials) < _FEWEST:
        return None
    taps = _ALPHA.real, _ALPHA.imag, _VOLTAGE_CHANGE
    kernels = np.array([np.pad(kernel, (_TAPS - len(kernel), 0)) for kernel in taps])
    alphas, sides, owners, waves, background = [], [], [], [], []
    for number, item in enumerate(trials):
        history = np.concatenate((np.zeros((_TAPS - LEAD, len(item.channels))), item.slopes))
        filtered = _filter(kernels, history)
        for span in item.spans:
            alphas.append(filtered[steps_of(span), :2])
            sides.append(side := 1 if span.target == right else -1)
            owners.append(number)
            first = round((span.start_s - settle_s) / STEP_S) + _WAVE_START
            if span.start_s > 0 and _ORDER <= first <= len(filtered) - _WAVE_STEPS:
                waves.append(side * filtered[first - _ORDER : first + _WAVE_STEPS, 2])
        firsts = range(0, len(filtered) - _ORDER - _WAVE_STEPS + 1, _WAVE_STEPS)
        background += [filtered[first : first + _ORDER + _WAVE_STEPS, 2] for first in firsts]
    alpha_filters, weights = _fit_alpha(alphas, np.array(sides), np.array(owners))
    wave_filter, kernels[2], wave = _fit_wave(np.array(waves), np.array(background))
    if not (weights.any() or wave.any()):
        return None
    filters = np.column_stack((alpha_filters, wave_filter))
    return LateralisationModel(filters, kernels, weights, wave)


def _filter(kernels: Floats, history: Floats) -> Floats:
    """(steps, kernels, channels), for the time steps after the first `_TAPS` samples."""
    if len(history) == _TAPS + STEP:  # the live case, in which each call to NumPy counts
        return np.asarray(kernels.dot(history[STEP:])[None])
    return np.asarray(kernels @ sliding_window_view(history, _TAPS, 0)[STEP::STEP].swapaxes(1, 2))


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

    A span is (steps, real and imaginary, channels), and `owners` are their trials.
    """
    steps = np.array([len(span) for span in spans])
    flat = [span.reshape(-1, span.shape[2]) for span in spans]
    covariances = np.array([rows.T @ rows for rows in flat]) / steps[:, None, None]
    covariances *= burst_weights(np.trace(covariances, axis1=1, axis2=2))[:, None, None]
    root = np.linalg.inv(np.linalg.cholesky(_ridged(covariances.mean(axis=0)))).T
    white, samples = root.T @ covariances @ root, np.concatenate(flat)

    def learn(rows: Bools) -> tuple[Floats, Floats, Floats]:
        contrast = steps[rows] * (sides[rows] - np.average(sides[rows], weights=steps[rows]))
        values, vectors = np.linalg.eigh(np.tensordot(contrast, white[rows], 1) / steps[rows].sum())
        strongest = np.argsort(-np.abs(values))[:_ALPHA_FILTERS]
        filters = root @ vectors[:, strongest]
        squares = (samples @ filters) ** 2
        features = _alpha_features(squares[::2] + squares[1::2])
        means = np.add.reduceat(features, steps.cumsum() - steps) / steps[:, None]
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
        return np.zeros(background.shape[2]), np.zeros(_TAPS), np.zeros(_WAVE_STEPS)
    waves, background = (
        part * np.sqrt(burst_weights((part.cumsum(axis=1).var(axis=1)).sum(axis=1)))[:, None, None]
        for part in (waves, background)
    )
    step_up = np.append(np.arange(_ORDER) / _ORDER, np.arange(_WAVE_STEPS, 0, -1) / _WAVE_STEPS)

    def learn(mean: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Fit space and time in turn, starting from a plain step in voltage."""
        matched = step_up
        for _ in range(2):
            noise = matched @ background
            spatial = np.linalg.solve(_ridged(noise.T @ noise), matched @ mean)
            traces = background @ spatial
            gram = traces.T @ traces
            lagged = sum(gram[n : n + _ORDER + 1, n : n + _ORDER + 1] for n in range(_WAVE_STEPS))
            whitener = np.linalg.inv(lagged + 1e-6 * gram[0, 0] * np.eye(_ORDER + 1))[-1]
            whitener *= np.sqrt(len(traces) * _WAVE_STEPS / whitener[-1])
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


class LateralisationFilter:
    """In one trial, adds alpha and the slow wave to the flicker's probability of each side.

    The flicker's likelihood is its probability divided by what its previous one predicted. So
    without further evidence, as while a channel is missing, that probability is left unchanged.
    """

    def __init__(
        self, model: LateralisationModel, lead: Floats, switches_per_s: float, trust: float
    ) -> None:
        """`trust` is the probability that the flicker carries any information."""
        self._trust = trust
        self._filters, self._kernels = model.spatial_filters, model.kernels
        self._past = np.concatenate((np.zeros((_TAPS - LEAD, lead.shape[1])), lead)) @ self._filters
        self._leave = leave = -math.expm1(-switches_per_s * STEP_S)
        ages = _WAVE_STEPS + 1  # the last is a wave that is over
        older, anew = np.eye(ages, k=1), np.zeros((ages, ages))
        older[-1, -1] = anew[:, 0] = 1
        self._moves = (1 - leave) * np.kron(np.eye(2), older) + leave * np.kron(1 - np.eye(2), anew)
        self._sides = np.repeat(np.eye(2), ages, axis=0)
        wave = np.kron([-1, 1], np.append(model.wave, 0))
        undo = np.tile(np.arange(ages) < _WAVE_STEPS // 2, 2) * -_ARTIFACT_NATS
        self._loadings = np.array([wave, -(wave**2) / 2, self._sides @ [-0.5, 0.5], undo])
        *self._alpha, self._offset = model.alpha_weights.tolist()
        self._belief = np.tile(np.eye(ages)[-1], 2) / 2
        self._expected, self._energy, self._clean = (0.5, 0.5), 1.0, True

    def update(self, slopes: Floats, flicker: Floats) -> Floats:
        """From (samples, channels) and the flicker's (steps, 2) to both sides' probabilities."""
        history = np.concatenate((self._past, slopes.dot(self._filters)))
        self._past = history[-_TAPS:]
        terms = map(self._terms, _filter(self._kernels, history).tolist(), flicker.tolist())
        beliefs = np.exp(np.dot(list(terms), self._loadings))
        for belief in beliefs:
            belief *= self._belief.dot(self._moves)
            belief *= 1 / np.add.reduce(belief)
            self._belief = belief
        sides: Floats = beliefs.dot(self._sides)
        return sides

    def _terms(self, filtered: list[list[float]], flicker: list[float]) -> tuple[float, ...]:
        """What multiplies `_loadings` in one time step.

        That is the weighted change in voltage, its weight, the log-odds from flicker and alpha, and
        whether an artifact began.
        """
        left, right = (self._trust * p + (1 - self._trust) / 2 for p in flicker)
        log_odds = math.log(right / left * self._expected[0] / self._expected[1])
        moved = self._leave * (right - left)
        self._expected = left + moved, right - moved
        if not math.isfinite(change := filtered[2][-1]):
            return 0.0, 0.0, log_odds, False
        alpha, total = self._offset, 1.0  # as `_alpha_features`, which is slow for one time step
        for share, real, imag in zip(self._alpha, filtered[0], filtered[1], strict=False):
            power = real * real + imag * imag
            alpha, total = alpha + share * power, total + power
        self._energy += (min(change * change, 1e4) - self._energy) / _ENERGY_STEPS
        weight = 2 / max(2, self._energy, change * change / _ENERGY_STEPS)
        began = self._clean and self._energy > _ARTIFACT_ENERGY
        self._clean = self._energy < (_ARTIFACT_ENERGY if self._clean else 2)
        return weight * change, weight, log_odds + weight * alpha / total, began
