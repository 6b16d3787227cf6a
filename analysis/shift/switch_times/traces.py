"""How strongly each grating of a `shift` trial drives the EEG, moment by moment.

Both gratings flicker at one frequency, but each response has its own wandering phase φ:

    z(t) = Σ over gratings of exp(i·φ(t)) · [a(t)·place + b(t)·tuned(orientation)] + noise.

z holds the channels' whitened coefficients at that frequency. The patterns `place` and `tuned` are
learnt from the steady stretches of other blocks. A trial's orientations are known afterwards, so
least squares gives both a(t) and both b(t), each apart from the others. This looks ahead as far as
back, and so adds no delay.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sidelong.analysis.decoding import Example
from sidelong.analysis.decoding.examples import select, steps_of
from sidelong.analysis.decoding.signal.grid import DELAY_S, GRID_HZ, LEAD, STEP, STEP_S
from sidelong.analysis.methods.circular import waves
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Array, Complexes, Floats
from sidelong.session.design import number
from sidelong.session.presets import SIDES

_BAND_SIGMA_S, _PHASE_SIGMA_S = 0.012, 0.07
_ONSET_S = 0.3
"""The response takes this long to become steady."""
_STRIDE = 8
"""Steps between the moments that are learnt from."""
_HARMONICS, _ROUNDS, _RIDGE = 3, 8, 0.01
_FIRST_GAIN = 0.25
_MOST_MISSING = 0.2
_FEWEST_CHANNELS = 3


@dataclass(frozen=True)
class Traces:
    """Arrays of (trials, lags) that fall when attention shifts; NaN for a trial without one."""

    lags_s: Floats
    offsets_s: Floats
    """(trials,): add to `lags_s` for a trial's own times, since cues fall between steps."""
    location: Floats
    """a of the grating attended first, less a of the other."""
    old: Floats
    """b − 1 of the grating attended first."""
    new: Floats
    """1 − b of the other."""


@dataclass(frozen=True)
class _Trial:
    z: Complexes
    """(steps, channels)"""
    slow: Complexes
    """The same, smoothed for finding phases."""
    waves: Floats
    """(2, F): for the left and the right grating, 1 and then its orientation's waves."""
    steady: Array
    """(steps,): 1 while the right grating is attended, −1 for the left, 0 in between."""


def traces_of(
    examples: Sequence[Example], folds: Sequence[int], window_s: tuple[float, float]
) -> Traces:
    """Read each trial around its cue, with patterns that were learnt without its fold."""
    trials = _trials(examples)
    patterns = {
        fold: _learn([one for one, own in zip(trials, folds, strict=True) if own != fold])
        for fold in set(folds)
    }
    lags = np.arange(round(window_s[0] / STEP_S), round(window_s[1] / STEP_S))
    values, offsets_s = np.full((3, len(trials), len(lags)), np.nan), np.zeros(len(trials))
    for index, (example, trial, fold) in enumerate(zip(examples, trials, folds, strict=True)):
        cue = (number(example.rows[0], "cue_time") + DELAY_S + 0.5 / GRID_HZ) / STEP_S
        if np.isfinite(cue) and 0 <= round(cue) + lags[0] <= len(trial.z) - len(lags):
            a, b = _sizes(trial, patterns[fold], round(cue) + lags)
            first = int(example.spans[0].target == "right")
            values[0, index], offsets_s[index] = (
                a[first] - a[1 - first],
                (round(cue) - cue) * STEP_S,
            )
            if np.isfinite(_orientations(example)).all():
                values[1:, index] = b[first] - 1, 1 - b[1 - first]
    return Traces(lags * STEP_S, offsets_s, *values)


def _trials(examples: Sequence[Example]) -> list[_Trial]:
    """Demodulate, and whiten by what changes too fast to be the response."""
    raw = [_demodulated(one, examples[0].channels) for one in examples]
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
        _Trial(z @ whiten, own @ whiten, _waves(one), _steady(one, len(z)))
        for one, z, own in zip(examples, raw, slow, strict=True)
    ]


def _demodulated(example: Example, channels: Sequence[str]) -> Complexes:
    slopes = select(example.slopes, example.channels, channels)
    times_s = (np.arange(len(slopes)) - LEAD) / GRID_HZ
    carrier = np.exp(-2j * np.pi * example.stimulus.tags[0].hz * times_s)
    z: Complexes = gaussian_filter1d(slopes * carrier[:, None], _BAND_SIGMA_S * GRID_HZ, axis=0)
    return z[LEAD::STEP].copy()


def _waves(example: Example) -> Floats:
    tuned = waves(_orientations(example), 180.0, _HARMONICS)
    return np.column_stack((np.ones(2), tuned))


def _steady(example: Example, steps: int) -> Array:
    signs = np.zeros(steps, np.int8)
    for span in example.spans:
        signs[steps_of(span)] = 1 if span.target == "right" else -1
    signs[: round(_ONSET_S / STEP_S)] = 0
    return signs


def _learn(trials: Sequence[_Trial]) -> Complexes:
    """The patterns, (2, F, channels), by least squares that alternate with finding the phases.

    Attention multiplies `place` by 1 ± one gain and `tuned` by 1 ± another, which is how the two
    gratings' responses are told apart.
    """
    z = np.concatenate([one.slow[::_STRIDE] for one in trials])
    sign = np.concatenate([one.steady[::_STRIDE] for one in trials])
    design = np.repeat([one.waves for one in trials], [len(t.z[::_STRIDE]) for t in trials], axis=0)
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
        turns = _phases(z, responses)[..., None]
        regressors = (turns * design * (1 + gains[is_tuned] * attended[..., None])).reshape(
            len(z), -1
        )
        gram = regressors.conj().T @ regressors + _RIDGE * len(z) * np.eye(regressors.shape[1])
        patterns = np.linalg.solve(gram, regressors.conj().T @ z).reshape(*design.shape[1:], -1)
        responses = (design.swapaxes(0, 1) @ patterns).swapaxes(0, 1)
        signed = turns * attended[..., None]
        place = signed[..., 0] @ patterns[:, 0]
        effects = np.array([place, (signed * responses).sum(axis=1) - place]).reshape(2, -1)
        rest = (z - (turns * responses).sum(axis=1)).ravel()
        gains = _solve((effects.conj() @ effects.T).real, (effects.conj() @ rest).real)
    return patterns


def _phases(z: Complexes, responses: Complexes) -> Complexes:
    """exp(i·φ) as (moments, 2), for responses of (moments or 1, 2, channels)."""
    gram = responses.conj() @ responses.swapaxes(1, 2)
    return np.exp(1j * np.angle(_solve(gram, (responses.conj() @ z[..., None])[..., 0])))


def _sizes(trial: _Trial, patterns: Complexes, steps: Array) -> Floats:
    """a and b at these steps, as (2, gratings, steps)."""
    if not np.isfinite(trial.slow[steps]).all():
        return np.full((2, 2, len(steps)), np.nan)
    place, tuned = patterns[:, 0], np.einsum("gf,gfc->gc", trial.waves[:, 1:], patterns[:, 1:])
    turns = np.tile(_phases(trial.slow[steps], (place + tuned)[None]), 2)
    basis = np.concatenate((place, tuned))
    gram = (turns.conj()[..., None] * (basis.conj() @ basis.T) * turns[:, None]).real
    sizes = _solve(gram, (trial.z[steps] @ basis.conj().T * turns.conj()).real)
    return sizes.T.reshape(2, 2, -1)


def _solve(gram: Array, moments: Array) -> Array:
    """Normal equations, of which a regressor that is zero gets a weight of zero."""
    ridge = 1e-9 * np.abs(gram).max() + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(gram.shape[-1]), moments[..., None])[..., 0]


def _orientations(example: Example) -> Floats:
    return np.array([example.spans[0].angle_deg("ori", side) for side in SIDES])
