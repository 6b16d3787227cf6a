"""The forward filter over the attended side, both orientations and both phases.

It has thousands of states, and so works in single precision.
"""

import math

import numpy as np

from sidelong.analysis.decoding.models.gratings.fitting import Response
from sidelong.analysis.decoding.models.gratings.phases import PhasePairs, phase_moves
from sidelong.analysis.decoding.models.tags import Arrays
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.lines import Lines
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Complexes, Floats

WANDER_STEPS = 4
"""The phases move at every multiple of this, since that costs as much as the rest of a step."""
_LEAST_NATS, _FLOOR = -40, np.float32(1e-14)
"""Nothing is ruled out for good, and no product becomes a slow subnormal number."""


class Likelihood:
    """Scores a stretch of steps under every state and pair of phases."""

    def __init__(self, response: Response, states: Floats, pairs: PhasePairs, scale: float) -> None:
        """`states` are regressors (2, S, F). All scores are multiplied by `scale`."""
        noise = response.excess + np.eye(response.excess.shape[1])
        unmix = np.linalg.inv(np.linalg.cholesky(noise))
        means = states.astype(complex)[:, None] @ (response.patterns @ unmix.swapaxes(1, 2))
        self._pairs, self._energies = pairs, scale * pairs.energies(means)
        self._matched = (scale * means @ unmix.conj()).transpose(1, 3, 2, 0)
        self._matched = self._matched.reshape(*unmix.shape[:2], -1)

    def __call__(self, sums: Complexes, count: float) -> Floats:
        """From Σ w·z as (L, C) and Σ w to log-likelihoods (S, Q), up to a constant."""
        products = (sums.conj()[:, None] @ self._matched).reshape(len(sums), -1, 2)
        scores = self._pairs.matches(products.transpose(1, 2, 0))
        scores -= count * self._energies
        return scores


class ForwardFilter:
    """P(side, orientations, phases | steps so far) (Rabiner 1989, the forward pass)."""

    def __init__(self, state_prior: Floats, phase_prior: Floats, switches: float) -> None:
        """`switches` is the number of them that is expected between two updates."""
        leave = -math.expm1(-switches)
        self._switch = np.array([[1 - leave, leave], [leave, 1 - leave]], np.float32)
        start = np.outer(np.tile(state_prior / 2, 2), phase_prior)
        self._belief: Floats = start.astype(np.float32)
        self._total, self._ones = 1.0, np.ones(len(phase_prior), np.float32)
        self._least = np.full_like(self._belief, _LEAST_NATS)  # a scalar takes four times as long

    def wander(self, moves: Floats) -> None:
        """Let the phases move by a matrix (Q, Q)."""
        self._belief = self._belief.dot(moves)

    def update(self, scores: Floats | None) -> Floats:
        """From log-likelihoods (2 S, Q), which it overwrites, to the belief (2 S,)."""
        belief = (self._switch / self._total).dot(self._belief.reshape(2, -1))
        self._belief = belief = belief.reshape(self._belief.shape)
        belief += _FLOOR
        if scores is not None:
            scores -= scores.item(scores.argmax())
            belief *= np.exp(np.maximum(scores, self._least, out=scores), out=scores)
        states: Floats = belief.dot(self._ones).astype(float)
        self._total = float(np.add.reduce(states))
        return states / self._total


class GratingFollower:
    """The probability of each side with each pair of orientations."""

    def __init__(self, arrays: Arrays, lines: Lines) -> None:
        self.lines, self.states = lines, len(arrays["state_prior"])
        prior, self._design = arrays["phase_prior"], arrays["states"]
        self._response = Response(arrays["patterns"], arrays["excess"], prior)
        self._pairs = PhasePairs(arrays["multiples"], math.isqrt(len(prior)))
        self._moves = phase_moves(prior, WANDER_STEPS * STEP_S).astype(np.float32)
        switches = float(arrays["switches_per_s"]) * STEP_S
        self._filter = ForwardFilter(arrays["state_prior"], prior, switches)
        self._scale, self._step = float(arrays["scale"]), 0
        self._likelihood: Likelihood | None = None

    def whitened_by(self, whitener: Whitener | None) -> None:
        """Take the filter that the next steps have passed; None if they have no channel."""
        self._likelihood = None
        if whitener is not None:
            response = self._response.through(whitener.response(self.lines.hz))
            self._likelihood = Likelihood(response, self._design, self._pairs, self._scale)

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From (T, lines, channels) and (T,) to (T, sides, S)."""
        beliefs = []
        for step, weight in zip(z, weights.tolist(), strict=True):
            self._step += 1
            if self._step % WANDER_STEPS == 0:
                self._filter.wander(self._moves)
            scores = self._likelihood(weight * step, weight) if self._likelihood else None
            beliefs.append(self._filter.update(scores))
        return np.array(beliefs).reshape(len(z), 2, -1)
