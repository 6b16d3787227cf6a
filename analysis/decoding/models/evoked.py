"""A probe's position from the response that it evokes. A trial's probes share their position."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import fft, ifft
from scipy.special import logsumexp

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.calibration import calibrate_scores, folds, soften
from sidelong.analysis.decoding.models.power import fit_position_encoding
from sidelong.analysis.decoding.models.tags import Arrays
from sidelong.analysis.decoding.signal.grid import DELAY_S, GRID_HZ, LEAD, STEP
from sidelong.analysis.decoding.signal.whitening import Whitener, fill_in, pooled_autocovariance
from sidelong.analysis.methods import circular
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Bools, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Shown
from sidelong.session.errors import InputError

_BEFORE, _AFTER = 20, 72
"""Grid samples of an epoch around its probe: the read-out comes 0.28 s after it."""
_FIRST = 12
"""The response has not begun before this one."""
_HARMONICS = 4
_GAINS = np.array([0.15, 0.5, 1.0, 1.5])
"""Contrast and attention scale the response, and the decoder knows neither."""


def _first_row(onset_s: float) -> int:
    return LEAD + round(onset_s * GRID_HZ) - _BEFORE


def fit(
    examples: Sequence[Example], positions_deg: Floats, settings: DecoderSettings
) -> dict[str, Array]:
    """Train, and calibrate on held-out trials."""
    found = [
        (epoch, trial)
        for trial, item in enumerate(examples)
        for first in map(_first_row, item.stimulus.probes_s)
        if first >= 0
        and len(epoch := item.slopes[first : first + _BEFORE + _AFTER]) == _BEFORE + _AFTER
        and np.isfinite(epoch).all()
    ]
    trials = np.array([trial for _, trial in found], int)
    if len(np.unique(trials)) < 4:
        raise InputError("Too few trials have a probe with whole EEG to train on. Record more.")
    epochs = np.array([epoch for epoch, _ in found], float)
    angles = np.array([item.spans[0].angle_deg("position") for item in examples])
    labels = np.abs(wrap(angles[:, None] - positions_deg, 360.0)).argmin(axis=1)
    arrays: dict[str, Array] = {}
    if settings.name == "posterior":
        order = min(settings.posterior.noise_order, _BEFORE)
        autocov = pooled_autocovariance([item.slopes for item in examples], order, np.empty(0))
        if not np.isfinite(autocov).all():
            raise InputError("No trial is long and whole enough to train on. Check the electrodes.")
        arrays["autocov"] = autocov
        whitener = Whitener(autocov, np.ones(autocov.shape[1], bool))
        pairs = [_whiten(whitener, epoch) for epoch in epochs]
        white, weights = (np.array(part) for part in zip(*pairs, strict=True))
    else:
        arrays["window_s"] = np.array(settings.paper.evoked_window_s)
        if not 0 <= arrays["window_s"][0] < arrays["window_s"][1] <= 0.25:
            raise InputError("decoder.paper.evoked_window_s must be a stretch within 0 to 0.25 s.")
        means = np.array([epochs[trials == trial].mean(axis=0) for trial in trials])
        power = _evoked_power(means, arrays["window_s"])

    def learn(rows: Bools) -> Floats:
        if settings.name == "paper":
            return fit_position_encoding(power[rows], angles[trials[rows]], positions_deg)
        return _templates(white[rows], weights[rows], angles[trials[rows]], positions_deg)

    scores = np.zeros((len(epochs), len(positions_deg)))
    for fold in folds(labels):
        if (rows := fold[trials]).any() and not rows.all():
            learnt = learn(~rows)
            paper = settings.name == "paper"
            scores[rows] = (
                power[rows] @ learnt if paper else _match(white[rows], weights[rows], learnt)
            )
    if settings.name == "posterior":
        for index in np.flatnonzero(np.diff(trials) == 0):
            scores[index + 1] += scores[index]
    arrays["evoked_calibration"] = np.array(calibrate_scores(scores, labels[trials], trials))
    arrays["evoked_weights"] = learn(np.ones(len(epochs), bool))
    arrays["evoked_usual"] = np.median(power, axis=0) if settings.name == "paper" else np.zeros(0)
    return arrays


def _whiten(whitener: Whitener, epoch: Floats) -> tuple[Floats, float]:
    """The response's innovations, and the epoch's weight."""
    white, weights = whitener(epoch[_BEFORE + _FIRST - whitener.order :])
    return white, float(1 / np.mean(1 / weights))


def _templates(white: Floats, weights: Floats, angles_deg: Floats, positions_deg: Floats) -> Floats:
    """Each position's whitened response as (positions, samples, channels).

    Responses are regressed on waves of the position. The coefficients are then cleaned along time
    and along channels, keeping of each principal axis the share that exceeds noise.
    """

    def design(angles: Floats) -> Floats:
        return np.column_stack((np.ones(len(angles)), circular.waves(angles, 360.0, _HARMONICS)))

    weighted = design(angles_deg) * weights[:, None]
    values, vectors = np.linalg.eigh(weighted.T @ design(angles_deg))
    root = vectors[:, values > 0.02 * values[-1]] / np.sqrt(values[values > 0.02 * values[-1]])
    cube = np.tensordot((weighted @ root).T, white, 1)  # its noise has unit variance
    cleaned = cube
    for axis in (1, 2):
        flat = np.moveaxis(cube, axis, 0).reshape(cube.shape[axis], -1)
        powers, axes = np.linalg.eigh(flat @ flat.T / flat.shape[1])
        edge = (1 + np.sqrt(len(flat) / flat.shape[1])) ** 2
        kept = np.clip(1 - edge / np.maximum(powers, 1e-12), 0, 1) ** 0.5
        kept[-1] = max(kept[-1], 0.1)
        cleaned = np.moveaxis(np.tensordot(axes * kept @ axes.T, cleaned, (1, axis)), 0, axis)
    return np.tensordot(design(positions_deg) @ root, cleaned, 1)


def _match(white: Floats, weights: Floats, templates: Floats) -> Floats:
    """Log-likelihoods (probes, positions), averaged over the response's size."""
    flat = templates.reshape(len(templates), -1)
    cross = white.reshape(len(white), -1) @ flat.T
    gains = _GAINS[:, None, None]
    each = weights[:, None] * (gains * cross - gains**2 * np.vecdot(flat, flat) / 2)
    scores: Floats = logsumexp(each, axis=0)
    return scores


def _evoked_power(epochs: Floats, window_s: Floats) -> Floats:
    """Foster et al.'s (2021) squared analytic signal, (epochs, channels), of mean epochs."""
    voltage = epochs.cumsum(axis=1)
    voltage -= voltage[:, :_BEFORE].mean(axis=1, keepdims=True)
    spectrum = fft(voltage, 256, axis=1)
    spectrum[:, 1:128] *= 2
    spectrum[:, 129:] = 0
    first, last = _BEFORE + np.rint((window_s + DELAY_S) * GRID_HZ).astype(int)
    power: Floats = (np.abs(ifft(spectrum, axis=1)[:, first : last + 1]) ** 2).mean(axis=1)
    return power


class EvokedTracker:
    """Each position's probability from the probes so far; NaN before the first has been read."""

    def __init__(self, arrays: Arrays, stimulus: Shown, lead: Floats) -> None:
        self._arrays, self._probes_s = arrays, stimulus.probes_s
        self._blocks, self._rows = [lead], LEAD
        self._read = 0
        self._epochs: list[Floats] = []
        self._scores = np.zeros(len(arrays["positions_deg"]))
        self._belief = np.full(len(self._scores), np.nan)
        self._whitener: Whitener | None = None

    def update(self, slopes: Floats) -> Floats:
        """(steps, positions)."""
        self._blocks.append(slopes)
        before, self._rows = self._rows, self._rows + len(slopes)
        beliefs = np.tile(self._belief, (len(slopes) // STEP, 1))
        for first in map(_first_row, self._probes_s[self._read :]):
            if (stop := first + _BEFORE + _AFTER) > self._rows:
                break
            self._read += 1
            self._blocks = [np.concatenate(self._blocks)]
            epoch = self._blocks[0][max(first, 0) : stop].astype(float)
            if first >= 0 and np.isfinite(epoch).all(axis=0).mean() > 0.5:
                scale, lapse = self._arrays["evoked_calibration"]
                self._belief = soften(scale * self._score(epoch), lapse)
                beliefs[max(0, (stop - before - 1) // STEP) :] = self._belief
        return beliefs

    def _score(self, epoch: Floats) -> Floats:
        weights = self._arrays["evoked_weights"]
        if "autocov" not in self._arrays:
            self._epochs.append(epoch)
            power = _evoked_power(np.mean(self._epochs, axis=0)[None], self._arrays["window_s"])[0]
            scores: Floats = (
                np.where(np.isnan(power), self._arrays["evoked_usual"], power) @ weights
            )
            return scores
        if self._whitener is None:
            self._whitener = Whitener(self._arrays["autocov"], np.ones(epoch.shape[1], bool))
        epoch[:, np.isnan(epoch).any(axis=0)] = np.nan
        epoch = fill_in(epoch, self._arrays["autocov"][0])
        white, weight = _whiten(self._whitener, epoch)
        self._scores += _match(white[None], np.array([weight]), weights)[0]
        return self._scores
