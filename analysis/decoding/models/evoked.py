"""A probe's position from the response that it evokes. A trial's probes share their position.

The `posterior` decoder matches the whitened EEG from 30 to 265 ms after each probe with a template
for each position, at about the size that its `contrast` leads one to expect. Unlike the linear
response of `combined`, the templates vary smoothly with position, so they serve positions that were
never shown.

The `paper` decoder applies Foster et al.'s (2021) inverted encoding model to the power of the mean
evoked response. To be causal, it averages only the probes of the present trial.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.fft import fft, ifft
from scipy.special import logsumexp

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.calibration import calibrate_scores, folds, to_probabilities
from sidelong.analysis.decoding.models.contrast import ContrastResponse, fit_contrast_response
from sidelong.analysis.decoding.models.protocols import TrialStart
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal import whitening
from sidelong.analysis.decoding.signal.grid import DELAY_S, GRID_HZ, LEAD, STEP
from sidelong.analysis.decoding.signal.noise import pooled_autocovariance
from sidelong.analysis.methods import circular
from sidelong.analysis.methods.encoding import Basis, fit_inverse
from sidelong.session.angles import wrap
from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError

_BEFORE, _AFTER = 20, 72
"""Grid samples of an epoch before and after its probe. So a probe is decoded 0.28 s after it."""
_LATENCY = 12
"""The response begins no earlier than this many grid samples after the probe."""
_HARMONICS = 4
"""Harmonics of position, with which the templates vary."""
_GAINS = np.array([0.15, 0.5, 1.0, 1.5])
"""The multiples of the expected size that are tried. Attention scales it, and is not known."""

_ProbeScorer = Callable[[Floats], Floats]
"""Takes one trial's epochs in turn, and gives each position's score from all of them so far."""


@dataclass(frozen=True, eq=False)
class _EvokedWeights:
    weights: Annotated[Floats, StoredAs("evoked_weights")]
    scale_and_lapse: Annotated[tuple[float, float], StoredAs("evoked_calibration")]
    usual_power: Annotated[Floats, StoredAs("evoked_usual")]
    """Each channel's median power, which stands in while it is missing. Empty for templates."""
    by_contrast: Annotated[ContrastResponse | None, StoredAs("evoked_")]


@dataclass(frozen=True, eq=False)
class EvokedTemplates(_EvokedWeights):
    """The `posterior` decoder's model. Its weights are templates (positions, samples, channels)."""

    autocov: Floats
    """The autocovariance of the background EEG."""

    def scorer(self, size: float) -> _ProbeScorer:
        """Begin a trial whose responses are expected to have this size."""
        whitener, total = whitening.Whitener(self.autocov), np.zeros(len(self.weights))

        def score(epoch: Floats) -> Floats:
            epoch[:, np.isnan(epoch).any(axis=0)] = np.nan
            filled = whitening.fill_missing_channels(epoch, self.autocov[0])
            matches = _match(*_whiten(whitener, filled[None]), self.weights)
            total[:] += _log_likelihoods(matches, size)[0]
            return total

        return score


@dataclass(frozen=True, eq=False)
class EvokedPower(_EvokedWeights):
    """The `paper` decoder's model. Its weights (channels, positions) turn power into scores."""

    window_s: Floats
    """The start and end of the time after a probe over which power is averaged."""

    def scorer(self, size: float) -> _ProbeScorer:
        """Begin a trial whose responses are expected to have this size."""
        epochs = []

        def score(epoch: Floats) -> Floats:
            epochs.append(epoch)
            power = _evoked_power(np.mean(epochs, axis=0)[None], self.window_s)[0]
            power = np.where(np.isnan(power), self.usual_power, power)
            return np.asarray(size * power @ self.weights)

        return score


EvokedModel = EvokedTemplates | EvokedPower


@dataclass(frozen=True)
class _Probes:
    """What is known of the probes to train on. Every array but the last has one value for each."""

    trials: Ints
    angles_deg: Floats
    labels: Ints
    """The nearest of `positions_deg`."""
    contrasts: Floats
    held_out: list[Bools]
    """A mask for each fold."""
    positions_deg: Floats

    def at_truth(self, values: Floats) -> Floats:
        """From (probes, positions) to each probe's value at its own position."""
        return values[np.arange(len(values)), self.labels]

    def sizes(self, by_contrast: ContrastResponse | None) -> Floats:
        """The expected size of each probe's response."""
        return np.array([by_contrast.size(one) if by_contrast else 1.0 for one in self.contrasts])


def position_labels(examples: Sequence[Example], positions_deg: Floats) -> tuple[Floats, Ints]:
    """Each trial's position in degrees, and the index of the nearest of `positions_deg`."""
    angles_deg = np.array([item.spans[0].angle_deg("position") for item in examples])
    return angles_deg, np.abs(wrap(angles_deg[:, None] - positions_deg, 360.0)).argmin(axis=1)


def fit_position_encoding(power: Floats, angles_deg: Floats, positions_deg: Floats) -> Floats:
    """The (features, positions) matrix whose scores say how well each position's channels fit.

    The basis is Foster et al.'s (2021): eight channels of |cos(Δ/2)|²⁵.
    """
    basis = Basis(8, 25, 360)
    return fit_inverse(basis, angles_deg, power) @ basis(positions_deg).T


def _first_row(onset_s: float) -> int:
    """The row of a trial's slopes at which a probe's epoch begins."""
    return LEAD + round(onset_s * GRID_HZ) - _BEFORE


def train_evoked(
    examples: Sequence[Example], positions_deg: Floats, settings: DecoderSettings
) -> EvokedModel:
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
        raise InputError("Too few trials have a probe with intact EEG to train on. Record more.")
    epochs = np.array([epoch for epoch, _ in found], float)
    angles, labels = position_labels(examples, positions_deg)
    held_out = [rows for fold in folds(labels) if (rows := fold[trials]).any() and not rows.all()]
    contrasts = np.array([item.stimulus.contrast_percent for item in examples])[trials]
    probes = _Probes(trials, angles[trials], labels[trials], contrasts, held_out, positions_deg)
    if settings.name == "paper":
        return _train_power(epochs, probes, np.array(settings.paper.evoked_window_s))
    order = min(settings.posterior.noise_order, _BEFORE)
    slopes = [item.slopes for item in examples]
    autocov = pooled_autocovariance(slopes, order, np.empty(0))
    return _train_templates(epochs, probes, autocov)


def _train_power(epochs: Floats, probes: _Probes, window_s: Floats) -> EvokedPower:
    """The contrast changes only its confidence. Its decisions are those of the paper's method."""
    if not 0 <= window_s[0] < window_s[1] <= 0.25:
        raise InputError("decoder.paper.evoked_window_s must be a stretch within 0 to 0.25 s.")
    trials, angles, positions_deg = probes.trials, probes.angles_deg, probes.positions_deg
    means = np.array([epochs[trials == trial].mean(axis=0) for trial in trials])
    power, scores = _evoked_power(means, window_s), np.zeros((len(epochs), len(positions_deg)))
    for rows in probes.held_out:
        inverse = fit_position_encoding(power[~rows], angles[~rows], positions_deg)
        scores[rows] = power[rows] @ inverse
    centred, shares = scores - scores.mean(axis=1, keepdims=True), 1 / np.bincount(trials)[trials]
    matches = probes.at_truth(centred) / max(centred.std(), 1e-300)
    by_contrast = fit_contrast_response(probes.contrasts, shares * matches, shares)
    scores *= probes.sizes(by_contrast)[:, None]
    inverse = fit_position_encoding(power, angles, positions_deg)
    calibration = calibrate_scores(scores, probes.labels, trials)
    return EvokedPower(inverse, calibration, np.median(power, axis=0), by_contrast, window_s)


def _train_templates(epochs: Floats, probes: _Probes, autocov: Floats) -> EvokedTemplates:
    white, weights = _whiten(whitening.Whitener(autocov), epochs)

    def templates(rows: Bools | slice, sizes: Floats) -> Floats:
        given = white[rows], weights[rows], sizes[rows], probes.angles_deg[rows]
        return _templates(*given, probes.positions_deg)

    def held_out_matches(sizes: Floats) -> Floats:
        found = np.zeros((2, len(white), len(probes.positions_deg)))
        for rows in probes.held_out:
            found[:, rows] = _match(white[rows], weights[rows], templates(~rows, sizes))
        return found

    matches = held_out_matches(np.ones(len(white)))
    by_contrast = fit_contrast_response(probes.contrasts, *map(probes.at_truth, matches))
    sizes = probes.sizes(by_contrast)
    if np.ptp(sizes):
        matches = held_out_matches(sizes)
    scores = _log_likelihoods(matches, sizes[:, None])
    for index in np.flatnonzero(np.diff(probes.trials) == 0):  # a trial's probes add up
        scores[index + 1] += scores[index]
    calibration = calibrate_scores(scores, probes.labels, probes.trials)
    final = templates(slice(None), sizes)
    return EvokedTemplates(final, calibration, np.zeros(0), by_contrast, autocov)


def _whiten(whitener: whitening.Whitener, epochs: Floats) -> tuple[Floats, Floats]:
    """The responses' innovations (epochs, samples, channels), and each epoch's weight."""
    responses = epochs[:, _BEFORE + _LATENCY - whitener.order :]
    white, weights = map(np.array, zip(*map(whitener, responses), strict=True))
    return white, 1 / np.mean(1 / weights, axis=1)


def _templates(
    white: Floats, weights: Floats, sizes: Floats, angles_deg: Floats, positions_deg: Floats
) -> Floats:
    """Each position's whitened response at a size of 1, as (positions, samples, channels).

    Responses are regressed on harmonics of the position. The coefficients are then denoised along
    time and along channels: each principal axis keeps the share of its power that exceeds noise.
    """

    def design(angles: Floats) -> Floats:
        return np.column_stack((np.ones(len(angles)), circular.waves(angles, 360.0, _HARMONICS)))

    regressors = design(angles_deg) * sizes[:, None]
    weighted = regressors * weights[:, None]
    values, vectors = np.linalg.eigh(weighted.T @ regressors)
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
    """(2, probes, positions): each template's weighted product with the probe, and with itself."""
    flat = templates.reshape(len(templates), -1)
    cross = weights[:, None] * (white.reshape(len(white), -1) @ flat.T)
    return np.array([cross, np.outer(weights, np.vecdot(flat, flat))])


def _log_likelihoods(matches: Floats, sizes: Floats | float) -> Floats:
    """From `_match` to (probes, positions), averaged over gains around the expected `sizes`."""
    (cross, energies), gains = matches, _GAINS[:, None, None] * sizes
    scores: Floats = logsumexp(gains * cross - gains**2 * energies / 2, axis=0)
    return scores


def _evoked_power(epochs: Floats, window_s: Floats) -> Floats:
    """Foster et al.'s (2021) evoked power: the squared analytic signal, (epochs, channels)."""
    voltage = epochs.cumsum(axis=1)
    voltage -= voltage[:, :_BEFORE].mean(axis=1, keepdims=True)
    spectrum = fft(voltage, 256, axis=1)
    spectrum[:, 1:128] *= 2
    spectrum[:, 129:] = 0
    first, last = _BEFORE + np.rint((window_s + DELAY_S) * GRID_HZ).astype(int)
    power: Floats = (np.abs(ifft(spectrum, axis=1)[:, first : last + 1]) ** 2).mean(axis=1)
    return power


class EvokedPosition:
    """In one trial, each position's probability from the probes so far; NaN before the first."""

    def __init__(self, model: EvokedModel, trial: TrialStart, count: int) -> None:
        """`count` is the number of positions."""
        self._model, self._probes_s = model, trial.shown.probes_s
        self._size = (
            model.by_contrast.size(trial.shown.contrast_percent) if model.by_contrast else 1.0
        )
        self._score: _ProbeScorer | None = None  # made at the first probe, to keep the onset quick
        self._chunks, self._rows = [trial.lead], LEAD
        self._probes_done = 0
        self._belief = np.full(count, np.nan)

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to (steps, positions)."""
        self._chunks.append(slopes)
        before, self._rows = self._rows, self._rows + len(slopes)
        beliefs = np.tile(self._belief, (len(slopes) // STEP, 1))
        for first in map(_first_row, self._probes_s[self._probes_done :]):
            if (stop := first + _BEFORE + _AFTER) > self._rows:
                break
            self._probes_done += 1
            self._chunks = [np.concatenate(self._chunks)]
            epoch = self._chunks[0][max(first, 0) : stop].astype(float)
            if first >= 0 and np.isfinite(epoch).all(axis=0).mean() > 0.5:
                self._score = self._score or self._model.scorer(self._size)
                scale, lapse = self._model.scale_and_lapse
                self._belief = to_probabilities(scale * self._score(epoch), lapse)
                beliefs[max(0, (stop - before - 1) // STEP) :] = self._belief
        return beliefs
