"""Adding up several kinds of evidence over time, and learning the weight of each (stacking).

Each kind i gives every time step a log-likelihood ℓ of each target k, and a forward filter
(Rabiner 1989) adds them up:

    p_t(k) ∝ exp(Σ_i β_i·ℓ_i(k, t)) · Σ T(k | k′)·p_(t−1)(k′).

The kinds overlap, and none is an exact model, so the weights β are those that predict held-out
trials best.

A trial may differ from all training trials: after a restart of the display, a response may have
another phase. So the filter can have a second copy of the targets, with fixed fallback weights.
Each copy's evidence is a likelihood ratio to no target, and the copy that fits better counts more.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from sidelong.analysis.decoding.models import calibration
from sidelong.analysis.decoding.models.tagged.forward import NONE_ODDS, among_tags
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.session.arrays import Floats, Ints
from sidelong.session.compiled import kernel

SEGMENT_STEPS = 8
"""Held-out trials are scored after each segment of 0.125 s."""
_SEGMENT_S = SEGMENT_STEPS * STEP_S
_SCALES = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 1.0, 1.2, 1.5])
_LEADING_WEIGHT, _PRIOR_SD = 0.9, 0.25
"""In the prior, one kind leads with this mean weight, and the others have a mean of 0."""
_LATER_KIND_NATS = 2.0
"""Each kind is this much less likely to lead than the one before it."""
_FINAL_GAIN = 1.2
"""The final model learns from more trials than those of the folds did, and deserves this much more
weight. The factor was measured on planted responses."""
_FALLBACK_SHARE = 0.1
"""The prior probability that a trial needs the fallback weights."""


class TargetFilter:
    """The forward filter over some number of targets, in one trial or in several at once."""

    def __init__(
        self, count: int, switches: float, allows_rest: bool, fallback: Floats | None = None
    ) -> None:
        """`switches` is the number of switches of attention that is expected between two steps.

        With `allows_rest`, there is one more state, in which nothing is attended. It is not
        reported, but limits the confidence. With a `fallback`, the last state must be `NONE`.
        """
        self.count, self._redraw = count, -math.expm1(-switches * count / (count - 1))
        self._fallback = [] if fallback is None else [fallback]
        odds = [1 / count] * count + [NONE_ODDS] * allows_rest
        shares = [1 - _FALLBACK_SHARE, _FALLBACK_SHARE][: 1 + len(self._fallback)]
        self._prior = np.outer(shares, odds) / sum(shares) / sum(odds)

    def start(self, weights: Floats, drift: Floats, trials: int = 1) -> Callable[[Floats], Floats]:
        """Begin trials, with each kind's weight and what each step adds to each state.

        The result takes the next log-likelihoods (kinds, trials, steps, states), and gives the
        probabilities (trials, steps, targets).
        """
        every = np.array([weights, *self._fallback], float)
        beliefs, drift = np.tile(self._prior, (trials, 1, 1)), drift.astype(float)

        def update(scores: Floats) -> Floats:
            kinds, given, steps, states = scores.shape
            if (kinds, given, states, states) != (len(weights), *beliefs.shape[::2], len(drift)):
                raise ValueError("the evidence does not match the targets")
            found = np.zeros((trials, steps, states))
            _forward(scores, every, drift, self._prior, self._redraw, beliefs, found)
            if states == self.count:
                return found
            return among_tags(found.reshape(-1, states), 1.0).reshape(trials, steps, -1)

        return update


@kernel("void(f8[:, :, :, :], f8[:, ::1], f8[::1], f8[:, ::1], f8, f8[:, :, ::1], f8[:, :, ::1])")
def _forward(
    scores: Floats,
    weights: Floats,
    drift: Floats,
    prior: Floats,
    redraw: float,
    beliefs: Floats,
    found: Floats,
) -> None:
    """`weights`, `prior` and each trial's `beliefs` have a row for each copy of the states."""
    (copies, states), summed = prior.shape, np.empty(prior.shape)
    for trial, step in np.ndindex(len(found), found.shape[1]):
        peak, total = -math.inf, 0.0
        for copy, k in np.ndindex(copies, states):
            score = float(drift[k])
            for kind in range(len(scores)):
                ratio = scores[kind, trial, step, k] - scores[kind, trial, step, -1]
                score += weights[copy, kind] * ratio
            summed[copy, k], peak = score, max(peak, score)
        for copy, k in np.ndindex(copies, states):
            expected = (1 - redraw) * beliefs[trial, copy, k] + redraw * prior[copy, k] + 1e-30
            belief = float(expected * math.exp(max(float(summed[copy, k]) - peak, -200.0)))
            beliefs[trial, copy, k], total = belief, total + belief
        for copy, k in np.ndindex(copies, states):
            beliefs[trial, copy, k] /= total
            found[trial, step, k] += beliefs[trial, copy, k]


def weigh(
    scores: Floats, truth: Ints, forward: TargetFilter, with_none: bool
) -> tuple[Floats, Floats, float]:
    """Each kind's weight, what a segment adds to each state whatever its EEG, and the lapse rate.

    `scores` are (kinds, trials, segments, states), and `truth` is the target at each segment's end
    or -1. `with_none` says that the last target is `NONE`. Only it has a drift, since the other
    targets' evidence is a ratio to it that need not be centred.
    """
    trials, segments = np.nonzero(truth >= 0)
    shares, chance = _shares(truth)[trials, segments], 1 / forward.count
    none = np.eye(scores.shape[3])[-1] * with_none

    def log_right(values: Floats) -> Floats:
        found = forward.start(values[:-1], values[-1] * none, len(truth))(scores)
        return np.asarray(np.log(found[trials, segments, truth[trials, segments]] + 1e-300))

    def loss(values: Floats, prior: Floats) -> float:
        lapsed = np.logaddexp(log_right(values), np.log(0.02 * chance))
        return float((values - prior) @ (values - prior) / (2 * _PRIOR_SD**2) - lapsed @ shares)

    bounds = [(1e-3, 3)] * len(scores) + [(-2 * with_none, 2 * with_none)]
    priors = _LEADING_WEIGHT * np.eye(len(scores), len(scores) + 1)
    fits = [minimize(loss, prior, (prior,), bounds=bounds, tol=1e-4) for prior in priors]
    later = _LATER_KIND_NATS * np.arange(len(fits))
    leads = softmax([-fit.fun for fit in fits] - later)
    best = leads @ [fit.x for fit in fits]
    # These trials chose the weights, so they overrate them by what that choice cost in the prior.
    moved = ((np.array([fit.x for fit in fits]) - priors) ** 2).sum(axis=1) / (2 * _PRIOR_SD**2)
    optimism = leads @ (moved + later)
    scale, lapse = calibration.calibrate(
        lambda scale: log_right(scale * best) - optimism / shares.sum(), chance, _SCALES, shares
    )
    scale *= _FINAL_GAIN
    return scale * best[:-1], scale * best[-1] * none, min(lapse, 0.999)


def _shares(truth: Ints) -> Floats:
    """How much of an independent observation each segment's decision is.

    A decision rests on all the EEG since the target became known, so it differs less from the one
    before as that time grows. Each doubling of the time counts equally.
    """
    segments = np.arange(truth.shape[1])
    begins = np.diff(truth, axis=1, prepend=-1) != 0
    known_s = (segments - np.maximum.accumulate(begins * segments, axis=1) + 1) * _SEGMENT_S
    return np.asarray(0.75 * _SEGMENT_S / (known_s + _SEGMENT_S))
