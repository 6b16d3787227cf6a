"""How strongly each grating of a `shift` trial drives the EEG, moment by moment.

Both gratings flicker at one frequency, but each response has its own wandering phase φ:

    z(t) = Σ over gratings of exp(i·φ(t)) · [a(t)·place + b(t)·tuned(orientation)] + noise.

z holds the channels' whitened coefficients at that frequency. The patterns `place` and `tuned` are
learnt from periods of steady attention in other blocks. A trial's orientations are known
afterwards, so least squares separates a(t) and b(t) of both gratings. The filters are symmetric in
time, and so add no delay.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sidelong.analysis.decoding import Example
from sidelong.analysis.decoding.examples import steps_of
from sidelong.analysis.decoding.signal.grid import DELAY_S, GRID_HZ, LEAD, STEP, STEP_S
from sidelong.analysis.methods.circular import waves
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Array, Bools, Complexes, Floats
from sidelong.session.design import cell_number
from sidelong.session.presets import SIDES

_BAND_SIGMA_S, _PHASE_SIGMA_S = 0.012, 0.07
_BUILD_UP_S = 0.3
"""The response takes this long to become steady."""
_STRIDE = 8
"""The patterns are learnt from one time step in this many."""
_HARMONICS, _ROUNDS, _RIDGE = 3, 8, 0.01
_FIRST_GAIN = 0.25
"""The gain of attention from which the fit starts."""
_MOST_MISSING = 0.2
"""A channel that has a gap in more than this share of the trials is left out."""
_FEWEST_CHANNELS = 3


@dataclass(frozen=True)
class AttentionTraces:
    """Arrays of (trials, lags) that fall when attention shifts; NaN for a trial without a trace."""

    lags_s: Floats
    offsets_s: Floats
    """(trials,): add to `lags_s` for a trial's own times, since cues fall between steps."""
    location: Floats
    """a(t) of the grating that is attended first, minus a(t) of the other grating."""
    old: Floats
    """b(t) − 1 of the grating that is attended first."""
    new: Floats
    """1 − b(t) of the other grating."""

    def where(self, keep: Bools) -> "AttentionTraces":
        """The trials that a mask selects."""
        per_trial = self.offsets_s, self.location, self.old, self.new
        return AttentionTraces(self.lags_s, *(one[keep] for one in per_trial))


@dataclass(frozen=True)
class _DemodulatedTrial:
    """One trial's response at the flicker frequency, and what the trial showed."""

    z: Complexes
    """(steps, channels): the whitened Fourier coefficients."""
    slow: Complexes
    """`z` after smoothing, from which the phases are estimated."""
    tuning: Floats
    """(2, regressors): for each grating, 1 and then the sines and cosines of its orientation."""
    attended_side: Array
    """(steps,): 1 while the right grating is attended, −1 for the left, 0 in between."""


def traces_of(
    examples: Sequence[Example], folds: Sequence[int], window_s: tuple[float, float]
) -> AttentionTraces:
    """Compute each trial's traces around its cue, with patterns learnt without its fold."""
    trials = _whitened_trials(examples)
    patterns = {
        fold: _fit_patterns([one for one, own in zip(trials, folds, strict=True) if own != fold])
        for fold in set(folds)
    }
    lags = np.arange(round(window_s[0] / STEP_S), round(window_s[1] / STEP_S))
    values, offsets_s = np.full((3, len(trials), len(lags)), np.nan), np.zeros(len(trials))
    for index, (example, trial, fold) in enumerate(zip(examples, trials, folds, strict=True)):
        cue = (cell_number(example.rows[0], "cue_time") + DELAY_S + 0.5 / GRID_HZ) / STEP_S
        if np.isfinite(cue) and 0 <= round(cue) + lags[0] <= len(trial.z) - len(lags):
            a, b = _amplitudes(trial, patterns[fold], round(cue) + lags)
            first = int(example.spans[0].target == "right")
            values[0, index] = a[first] - a[1 - first]
            offsets_s[index] = (round(cue) - cue) * STEP_S
            if np.isfinite(_orientations(example)).all():
                values[1:, index] = b[first] - 1, 1 - b[1 - first]
    return AttentionTraces(lags * STEP_S, offsets_s, *values)


def _whitened_trials(examples: Sequence[Example]) -> list[_DemodulatedTrial]:
    """Demodulate, and whiten. Whatever changes too fast to be the response counts as noise."""
    raw = [_demodulated(one.with_channels(examples[0].channels)) for one in examples]
    present = np.mean([np.isnan(z).any(axis=0) for z in raw], axis=0) <= _MOST_MISSING
    raw = [z[:, present] for z in raw]
    slow = [gaussian_filter1d(z, _PHASE_SIGMA_S / STEP_S, axis=0) for z in raw]
    fast = np.concatenate([(z - own)[2::2] for z, own in zip(raw, slow, strict=True)])
    fast = fast[np.isfinite(fast).all(axis=1)]
    if present.sum() < _FEWEST_CHANNELS or len(fast) < 10 * present.sum():
        raise Unavailable(
            f"Timing a switch needs {_FEWEST_CHANNELS} channels that are whole in most trials."
        )
    power = (np.abs(fast) ** 2).sum(axis=1)
    fast = fast[power <= 10 * np.median(power)]  # blinks and bursts
    variances, axes = np.linalg.eigh((fast.T @ fast.conj()).real / len(fast))
    kept = variances > 1e-6 * variances[-1]  # an average reference takes one dimension away
    whiten = axes[:, kept] / np.sqrt(variances[kept])
    return [
        _DemodulatedTrial(z @ whiten, own @ whiten, _tuning(one), _attended_side(one, len(z)))
        for one, z, own in zip(examples, raw, slow, strict=True)
    ]


def _demodulated(example: Example) -> Complexes:
    slopes = example.slopes
    times_s = (np.arange(len(slopes)) - LEAD) / GRID_HZ
    carrier = np.exp(-2j * np.pi * example.stimulus.tags[0].hz * times_s)
    z: Complexes = gaussian_filter1d(slopes * carrier[:, None], _BAND_SIGMA_S * GRID_HZ, axis=0)
    return z[LEAD::STEP].copy()


def _tuning(example: Example) -> Floats:
    tuned = waves(_orientations(example), 180.0, _HARMONICS)
    return np.column_stack((np.ones(2), tuned))


def _attended_side(example: Example, steps: int) -> Array:
    signs = np.zeros(steps, np.int8)
    for span in example.spans:
        signs[steps_of(span)] = 1 if span.target == "right" else -1
    signs[: round(_BUILD_UP_S / STEP_S)] = 0
    return signs


def _fit_patterns(trials: Sequence[_DemodulatedTrial]) -> Complexes:
    """Fit the patterns (2, regressors, channels), alternating least squares with phase estimates.

    Attention multiplies `place` by 1 ± one gain and `tuned` by 1 ± another, which is how the two
    gratings' responses are told apart.
    """
    z = np.concatenate([one.slow[::_STRIDE] for one in trials])
    sign = np.concatenate([one.attended_side[::_STRIDE] for one in trials])
    design = np.repeat([one.tuning for one in trials], [len(one.z[::_STRIDE]) for one in trials], 0)
    used = (sign != 0) & np.isfinite(z).all(axis=1)
    if len(np.unique(sign[used])) < 2:
        raise Unavailable("Timing a switch needs each side attended in more than one block.")
    z, design, attended = z[used], design[used], np.outer(sign[used], [-1.0, 1.0])
    leading = np.linalg.eigh(z.T @ z.conj())[1][:, -1]
    aligned = z * np.exp(-1j * np.angle(z @ leading.conj()))[:, None]
    both, side = np.linalg.lstsq(np.column_stack((np.ones(len(z)), attended[:, 1])), aligned)[0]
    responses = (both + np.outer([-1, 1], side) / _FIRST_GAIN)[None] / 2
    gains, is_tuned = np.full(2, _FIRST_GAIN), np.sign(np.arange(design.shape[2]))
    for _ in range(_ROUNDS):
        phasors = _phases(z, responses)[..., None]
        scaled = phasors * design * (1 + gains[is_tuned] * attended[..., None])
        regressors = scaled.reshape(len(z), -1)
        gram = regressors.conj().T @ regressors + _RIDGE * len(z) * np.eye(regressors.shape[1])
        patterns = np.linalg.solve(gram, regressors.conj().T @ z).reshape(*design.shape[1:], -1)
        responses = (design.swapaxes(0, 1) @ patterns).swapaxes(0, 1)
        signed = phasors * attended[..., None]
        place = signed[..., 0] @ patterns[:, 0]
        effects = np.array([place, (signed.mT @ responses)[:, 0] - place]).reshape(2, -1)
        rest = (z - (phasors.mT @ responses)[:, 0]).ravel()
        gains = _solve((effects.conj() @ effects.T).real, (effects.conj() @ rest).real)
    return patterns


def _phases(z: Complexes, responses: Complexes) -> Complexes:
    """Each grating's exp(i·φ) as (steps, 2), given their responses (steps or 1, 2, channels)."""
    gram = np.vecdot(responses[:, :, None], responses[:, None])
    return np.exp(1j * np.angle(_solve(gram, np.vecdot(responses, z[:, None]))))


def _amplitudes(trial: _DemodulatedTrial, patterns: Complexes, steps: Array) -> Floats:
    """a(t) and b(t) at these time steps, as (2, gratings, steps)."""
    if not np.isfinite(trial.slow[steps]).all():
        return np.full((2, 2, len(steps)), np.nan)
    place, tuned = patterns[:, 0], np.einsum("gf,gfc->gc", trial.tuning[:, 1:], patterns[:, 1:])
    phasors = np.tile(_phases(trial.slow[steps], (place + tuned)[None]), 2)
    basis = np.concatenate((place, tuned))
    gram = (phasors.conj()[..., None] * (basis.conj() @ basis.T) * phasors[:, None]).real
    sizes = _solve(gram, (trial.z[steps] @ basis.conj().T * phasors.conj()).real)
    return sizes.T.reshape(2, 2, -1)


def _solve(gram: Array, moments: Array) -> Array:
    """Solve normal equations. A regressor that is all zero gets a weight of zero."""
    ridge = 1e-9 * np.abs(gram).max() + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), moments[..., None])[..., 0]


def _orientations(example: Example) -> Floats:
    return np.array([example.spans[0].angle_deg("ori", side) for side in SIDES])
