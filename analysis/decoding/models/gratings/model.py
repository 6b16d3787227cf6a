"""The model of two gratings' responses, each of which has a phase of its own.

A time step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·φ)·m_left + exp(i·h·ψ)·m_right + ε,    ε ~ CN(0, (I + V) / w).

Each m depends on the state: the attended side and both orientations. So the ignored grating is
evidence about the attended one too. w is the time step's weight (see `whitening`).

The two responses add up on the scalp, so their relative phase changes power and pattern more than
attention does. A forward filter therefore follows φ and ψ on a grid of 10 × 10, together with the
state. That makes thousands of combinations, so it works in single precision.

Arrays have the axes 2 gratings, L lines, C channels, F regressors, S pairs of orientations,
Q = P² pairs of phases and T time steps.
"""

import math
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.models.spectral_lines import LineModel, adjoint, phase_grid
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Complexes, Floats, Ints

_WANDER_RAD2_PER_S = 1.0
_SLIPS_PER_S = 0.02
"""How fast each phase diffuses, and how often both are drawn afresh."""
WANDER_STEPS = 4
"""The phases move only at every multiple of this, since that doubles the cost of a time step."""
_LEAST_NATS, _FLOOR = -40, np.float32(1e-14)
"""Floors, so that no state is ruled out permanently and no product is a slow subnormal number."""


@dataclass(frozen=True, eq=False)
class GratingResponse:
    """What the gratings evoke."""

    patterns: Complexes
    """(2, L, F, C): a grating's m is its regressors times these."""
    excess: Complexes
    """V, as (L, C, C): what the unexplained part of the response adds to the noise."""
    phase_prior: Floats
    """The prior of φ and ψ, as (Q,)."""

    def through(self, filters: Complexes) -> "GratingResponse":
        """The same response after (L, outputs, C) filters."""
        patterns = self.patterns @ filters.swapaxes(1, 2)
        return GratingResponse(patterns, filters @ self.excess @ adjoint(filters), self.phase_prior)


@dataclass(frozen=True, eq=False)
class GratingModel(LineModel):
    """The trained model. Its response is that on the scalp."""

    response: GratingResponse
    multiples: Ints
    """(2, L): each grating's h, or 0 at a line that it does not drive."""
    states: Floats
    """(2, 2 S, F): each grating's regressors in each state. Attending the left comes first."""
    state_prior: Floats
    """(S,): the prior of the pairs of orientations."""
    bins: Ints | None
    """(2, S): each grating's bin of the tuning function. None if orientation was not learnt."""
    tagged: bool = False
    """Only the file format needs this."""


class PhasePairs:
    """The grid of φ and ψ."""

    def __init__(self, multiples: Ints, count: int) -> None:
        """`multiples` are those of `GratingModel`, and `count` is P."""
        left, right = pairs = np.reshape(np.meshgrid(*[phase_grid(count)] * 2), (2, -1))
        turns = np.exp(1j * multiples[..., None] * pairs[:, None]) * (multiples > 0)[..., None]
        self.multiples = multiples
        self.own = _real_rows(turns.reshape(-1, count**2))
        """exp(i·h·φ) and exp(i·h·ψ) as (4 L, Q); see `_real_rows`."""
        self.relative = _real_rows(turns[0].conj() * turns[1])
        """exp(i·h·(ψ − φ)) as (2 L, Q)."""
        angles = np.array([left, right, right - left])
        self.locking = np.vstack((np.cos(angles), np.sin(angles)))
        """(6, Q): the prior's logarithm is a weighted sum of these, a bivariate von Mises."""

    def matches(self, products: Complexes) -> Floats:
        """From zᴴ·m as (N, 2, L) to 2 Re(zᴴ·response), as (N, Q)."""
        matches: Floats = _real_columns(2 * products.reshape(len(products), -1)).dot(self.own)
        return matches

    def energies(self, means: Complexes) -> Floats:
        """From m as (2, L, N, C) to |response|², as (N, Q)."""
        alone = np.vecdot(means, means).real[self.multiples > 0].sum(axis=0)
        both = _real_columns(2 * np.vecdot(means[0], means[1]).T).dot(self.relative)
        energies: Floats = both + alone.astype(np.float32)[:, None]
        return energies

    def expected(self, belief: Floats) -> tuple[Complexes, Complexes]:
        """The means of `own` as (2, L, N) and of `relative` as (L, N), for beliefs (N, Q)."""
        own, relative = (
            belief.dot(rows.T).view(np.complex64).conj().T for rows in (self.own, self.relative)
        )
        return own.reshape(2, *relative.shape), relative


def _real_rows(turns: Complexes) -> Floats:
    """Such that `_real_columns(a) @ _real_rows(b)` is Re(a @ b), in single precision."""
    rows = np.stack((turns.real, -turns.imag), axis=1, dtype=np.float32)
    return rows.reshape(-1, turns.shape[1])


def _real_columns(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


def phase_moves(prior: Floats, seconds: float) -> Floats:
    """(Q, Q): the chance that the phases move from one pair to another. It keeps their prior.

    Each phase hops to a neighbour, which is accepted by Metropolis's rule. `seconds` must be short.
    """
    same = np.eye(round(len(prior) ** 0.5))
    near = np.roll(same, 1, 0) + np.roll(same, -1, 0)
    hops = _WANDER_RAD2_PER_S * (len(same) / (2 * np.pi)) ** 2 / 2
    rates = hops * (np.kron(same, near) + np.kron(near, same))
    rates = rates * np.minimum(1, prior / prior[:, None]) + _SLIPS_PER_S * prior
    moves: Floats = seconds * rates + np.diag(1 - seconds * rates.sum(axis=1))
    return moves


class GratingLikelihood:
    """Scores a time step or a segment under every state and pair of phases."""

    def __init__(
        self, response: GratingResponse, states: Floats, pairs: PhasePairs, scale: float
    ) -> None:
        """`states` are regressors (2, states, F). All scores are multiplied by `scale`."""
        noise = response.excess + np.eye(response.excess.shape[1])
        unmix = np.linalg.inv(np.linalg.cholesky(noise))
        means = states.astype(complex)[:, None] @ (response.patterns @ unmix.swapaxes(1, 2))
        self._pairs, self._energies = pairs, scale * pairs.energies(means)
        self._matched = (scale * means @ unmix.conj()).transpose(1, 3, 2, 0)
        self._matched = self._matched.reshape(*unmix.shape[:2], -1)

    def __call__(self, sums: Complexes, count: float) -> Floats:
        """From Σ w·z as (L, C) and Σ w to log-likelihoods (states, Q), up to a constant."""
        products = (sums.conj()[:, None] @ self._matched).reshape(len(sums), -1, 2)
        scores = self._pairs.matches(products.transpose(1, 2, 0))
        scores -= count * self._energies
        return scores


class GratingForwardFilter:
    """P(side, orientations, phases | EEG so far) (Rabiner 1989, the forward pass)."""

    def __init__(self, state_prior: Floats, phase_prior: Floats, switches: float) -> None:
        """`switches` is the number of switches of side that is expected between two updates."""
        leave = -math.expm1(-switches)
        self._switch = np.array([[1 - leave, leave], [leave, 1 - leave]], np.float32)
        start = np.outer(np.tile(state_prior / 2, 2), phase_prior)
        self._belief: Floats = start.astype(np.float32)
        self._total, self._ones = 1.0, np.ones(len(phase_prior), np.float32)
        self._least = np.full_like(self._belief, _LEAST_NATS)  # a scalar takes four times as long

    def wander(self, moves: Floats) -> None:
        """Let the phases move, by a matrix from `phase_moves`."""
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


class GratingPosterior:
    """In one trial, the probability of each side with each pair of orientations."""

    def __init__(self, model: GratingModel) -> None:
        self._model, self.lines, self.states = model, model.lines, len(model.state_prior)
        self.build_up, prior = model.build_up, model.response.phase_prior
        self._pairs = PhasePairs(model.multiples, math.isqrt(len(prior)))
        self._moves = phase_moves(prior, WANDER_STEPS * STEP_S).astype(np.float32)
        self._filter = GratingForwardFilter(model.state_prior, prior, model.switches_per_s * STEP_S)
        self._step = 0
        self._likelihood: GratingLikelihood | None = None

    def set_whitener(self, whitener: Whitener | None) -> None:
        """Set the filter that whitens the next time steps; None if they have no channel."""
        self._likelihood, model = None, self._model
        if whitener is not None:
            response = model.response.through(whitener.response(self.lines.hz))
            self._likelihood = GratingLikelihood(response, model.states, self._pairs, model.scale)

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From the next z (T, L, C) and w (T,) to (T, 2 sides, S)."""
        beliefs = []
        for step, weight in zip(z, weights.tolist(), strict=True):
            self._step += 1
            if self._step % WANDER_STEPS == 0:
                self._filter.wander(self._moves)
            scores = self._likelihood(weight * step, weight) if self._likelihood else None
            beliefs.append(self._filter.update(scores))
        return np.array(beliefs).reshape(len(z), 2, -1)
