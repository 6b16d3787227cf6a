"""Adding up several kinds of evidence over time, and learning the weight of each (stacking).

Each kind i gives every time step a log-likelihood ℓ of each target k, and a forward filter
(Rabiner 1989) adds them up:

    p_t(k) ∝ exp(Σ_i β_i·ℓ_i(k, t)) · Σ T(k | k′)·p_(t−1)(k′).

The kinds overlap, and none is an exact model, so the weights β are those that predict held-out
trials best.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from sidelong.analysis.decoding.models import calibration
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


@dataclass(frozen=True)
class TargetFilter:
    """The forward filter over some number of targets."""

    count: int
    switches: float
    """The number of switches of attention that is expected between two steps."""
    rest_odds: float = 0.0
    """If above 0, there is one more state with these prior odds, in which nothing is attended. Its
    probability is reported as shared equally by the targets."""

    def start(self, trials: int = 1) -> Floats:
        """The prior of the states, once for each trial."""
        odds = [1 / self.count] * self.count + [self.rest_odds] * (self.rest_odds > 0)
        return np.tile(np.divide(odds, sum(odds)), (trials, 1))

    def update(self, beliefs: Floats, scores: Floats) -> Floats:
        """From log-likelihoods (trials, steps, states) to probabilities (trials, steps, targets).

        `beliefs` come from `start`, and are changed in place.
        """
        if scores.shape[::2] != beliefs.shape:
            raise ValueError("the evidence does not match the targets")
        found = np.empty((*scores.shape[:2], self.count))
        redraw = -math.expm1(-self.switches * self.count / (self.count - 1))
        _forward(beliefs, scores, redraw, self.rest_odds, found)
        return found


@kernel("void(f8[:, ::1], f8[:, :, :], f8, f8, f8[:, :, ::1])")
def _forward(
    beliefs: Floats, scores: Floats, redraw: float, rest_odds: float, found: Floats
) -> None:
    count, states = found.shape[2], beliefs.shape[1]
    for trial, belief in enumerate(beliefs):
        for step in range(scores.shape[1]):
            peak, total = -math.inf, 0.0
            for k in range(states):
                peak = max(peak, scores[trial, step, k])
            for k in range(states):
                prior = (1 / count if k < count else rest_odds) / (1 + rest_odds)
                belief[k] = (1 - redraw) * belief[k] + redraw * prior + 1e-30
                belief[k] *= math.exp(max(scores[trial, step, k] - peak, -200))
                total += belief[k]
            for k in range(states):
                belief[k] /= total
            for k in range(count):
                found[trial, step, k] = belief[k] + (belief[-1] / count if states > count else 0)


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
        summed = np.tensordot(values[:-1], scores, 1) + values[-1] * none
        found = forward.update(forward.start(len(truth)), summed)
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
