"""The model of two gratings' responses, each of which has a phase of its own.

A time step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·φ)·m_left + exp(i·h·ψ)·m_right + ε,    ε ~ CN(0, (I + V) / w).

Each m depends on the state: the attended side and both orientations. So the ignored grating is
evidence about the attended one too. w is the time step's weight (see `whitening`).

The two responses add up on the scalp, so their relative phase changes power and pattern more than
attention does. A filter (see `forward`) therefore follows φ and ψ on a grid of 10 × 10, together
with the state. Attention may make a response's phase steadier (Kashiwase et al. 2012), so the
phases have a prior for each attended side.

Arrays have the axes 2 gratings, L lines, C channels, F regressors, S pairs of orientations,
Q = P² pairs of phases and T time steps.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sidelong.analysis.decoding.models.gratings.estimate import GratingEstimate
from sidelong.analysis.decoding.models.gratings.forward import (
    GratingForwardFilter,
    GratingLikelihood,
    phase_moves,
)
from sidelong.analysis.decoding.models.spectral_lines import LineModel, adjoint, phase_grid
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Complexes, Floats, Ints

WANDER_STEPS = 4
"""To save time, the phases move only at every multiple of this."""


@dataclass(frozen=True, eq=False)
class GratingResponse:
    """What the gratings evoke."""

    patterns: Complexes
    """(2, L, F, C): a grating's m is its regressors times these."""
    excess: Complexes
    """V, as (L, C, C): what the unexplained part of the response adds to the noise."""
    phase_prior: Floats
    """The prior of φ and ψ while each side is attended, as (2, Q). In older models it is (Q,)."""

    @property
    def phase_priors(self) -> Floats:
        """The same as (ψ, φ, 2 sides)."""
        count = math.isqrt(self.phase_prior.shape[-1])
        return np.broadcast_to(self.phase_prior, (2, count**2)).T.reshape(count, count, 2)

    def through(self, filters: Complexes) -> "GratingResponse":
        """The same response after (L, outputs, C) filters."""
        patterns = self.patterns @ filters.swapaxes(1, 2)
        return GratingResponse(patterns, filters @ self.excess @ adjoint(filters), self.phase_prior)

    def likelihood(self, states: Floats, pairs: "PhasePairs", scale: float) -> GratingLikelihood:
        """The log-likelihood times `scale`, of states with these regressors (2, N, F)."""
        _, lines, size, channels = self.patterns.shape
        stacked = self.patterns.swapaxes(0, 1).reshape(lines, 2 * size, channels)
        matched = scale * np.linalg.solve(self.excess + np.eye(channels), stacked.swapaxes(1, 2))
        gram = (stacked.conj() @ matched).reshape(lines, 2, size, 2, size)
        regressors = states.swapaxes(1, 2).astype(np.float32, "C")
        alone = np.einsum("gl,lgagb->gab", pairs.multiples > 0, gram.real)
        relative = pairs.turns[1] * pairs.turns[0, :, :1]
        both = np.einsum("lp,lab->pab", 2 * relative, gram[:, 0, :, 1])
        energies = (both.real.astype(np.float32) @ regressors[1] * regressors[0]).sum(axis=1)
        energies += (alone.astype(np.float32) @ regressors * regressors).sum(axis=(0, 1))
        filters = 2 * matched.reshape(lines, channels, 2, size).transpose(2, 0, 3, 1)
        turns = pairs.turns.copy()
        return GratingLikelihood(filters.astype(complex, "C"), regressors, turns, energies)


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
    sharpness: float | None = None
    """Multiplies the log-odds of the side (see `estimate`). Older models have none, and report the
    filter's belief as it is."""

    @cached_property
    def pairs(self) -> "PhasePairs":
        """The grid of its phases."""
        return PhasePairs(self.multiples, len(self.response.phase_priors))

    @cached_property
    def moves(self) -> Floats:
        """How its phases move in `WANDER_STEPS`."""
        return phase_moves(self.response.phase_priors, WANDER_STEPS * STEP_S)

    @property
    def without_channels(self) -> GratingLikelihood:
        """The likelihood of time steps that have no EEG, which is the same in every state."""
        nothing = self.response.excess[:, :0]
        return self.response.through(nothing).likelihood(self.states, self.pairs, 0.0)


class PhasePairs:
    """The grid of φ and ψ."""

    def __init__(self, multiples: Ints, count: int) -> None:
        """`multiples` are those of `GratingModel`, and `count` is P."""
        left, right = pairs = np.reshape(np.meshgrid(*[phase_grid(count)] * 2), (2, -1))
        turns = np.exp(1j * multiples[..., None] * pairs[:, None]) * (multiples > 0)[..., None]
        self.multiples = multiples
        self.turns = np.stack((turns[0, :, :count], turns[1, :, ::count])).astype(np.complex64, "C")
        """exp(i·h·φ) and exp(i·h·ψ) as (2, L, P). Gratings that share a line have the same h."""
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


class GratingPosterior:
    """In one trial, the probability of each side with each pair of orientations."""

    def __init__(self, model: GratingModel) -> None:
        self._model, self.lines, self.states = model, model.lines, len(model.state_prior)
        self.build_up, priors = model.build_up, (model.state_prior, model.response.phase_priors)
        self._filter = GratingForwardFilter(*priors, model.moves, model.switches_per_s * STEP_S)
        self._step, self._energy, self._unconcluded = 0, 0.0, list[tuple[Floats, float]]()
        sharpness = model.sharpness
        self._estimate = GratingEstimate(model.state_prior, sharpness) if sharpness else None
        self._likelihood: GratingLikelihood | None = None

    def set_whitener(self, whitener: Whitener | None) -> None:
        """Set the filter that whitens the next time steps; None if they have no channel."""
        self._likelihood, self._energy, model = None, 0.0, self._model
        if whitener is not None:
            response = model.response.through(whitener.response(self.lines.hz))
            self._likelihood = response.likelihood(model.states, model.pairs, model.scale)
            self._energy = max(0.0, float(self._likelihood.energies.mean()))

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From the next z (T, L, C) and w (T,) to (T, 2 sides, S)."""
        first, self._step = self._step + 1, self._step + len(z)
        wanders = np.zeros(len(z), np.int64)
        wanders[-first % WANDER_STEPS :: WANDER_STEPS] = 1
        if (likelihood := self._likelihood) is None:
            likelihood, z = self._model.without_channels, z[..., :0]
        beliefs, log_ratios = self._filter.update(likelihood, z, weights, wanders)
        self._unconcluded.append((log_ratios, self._energy))
        return beliefs.reshape(len(z), 2, -1)

    def conclude(self, beliefs: Floats, sides: Floats) -> None:
        """Apply `GratingEstimate` to all that `update` has given since the last call."""
        first = 0
        for log_ratios, energy in self._unconcluded:
            steps = slice(first, first := first + len(log_ratios))
            if self._estimate:
                self._estimate.update(beliefs[steps], sides[steps], log_ratios, energy)
        self._unconcluded.clear()
