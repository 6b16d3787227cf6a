"""The `posterior` decoder's likelihood, and the forward filter that accumulates it.

A step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·θ)·m + δ + ε,    δ ~ CN(0, V),    ε ~ CN(0, I / w).

m is the mean response of a state. θ is the response's unknown phase, which all harmonics share;
its prior is narrow where the response is locked to the flicker and flat where it is not. δ is
the part of the response that keeps to no pattern, and changes slowly. w is the step's weight.

Arrays have the axes K chains (stimuli that are followed separately), G = 2 groups (left and right,
or ignored and attended), S states within a group (pairs of orientations), L lines, C channels,
P phases and T steps.
"""

from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.grid import STEP_S
from sidelong.session.arrays import Complexes, Floats

MEMORY_S = 0.35
"""How long δ lasts. It also takes up the wandering of a response's size and phase."""
_SLIPS_PER_S = 0.02
_WANDER_RAD2_PER_S = 0.2
"""How often θ is drawn afresh, and how fast it diffuses."""


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transposes of a stack."""
    return matrices.conj().swapaxes(-1, -2)


def phase_grid(count: int) -> Floats:
    """The values of θ, from 0, within ±π."""
    return (np.arange(count) * 2 * np.pi / count + np.pi) % (2 * np.pi) - np.pi


def rotations(multiples: Floats, count: int) -> Complexes:
    """exp(−i·h·θ) as (L, P)."""
    return np.exp(-1j * multiples[:, None] * phase_grid(count))


@dataclass(frozen=True)
class Response:
    """What the stimuli evoke."""

    means: Complexes
    """(K, G, L, C, S)"""
    spread: Complexes
    """V, as (K, G, L, C, C)."""
    phase_prior: Floats
    """(K, P)"""

    def through(self, filters: Complexes) -> "Response":
        """The same response after (K, L, outputs, C) filters."""
        each = filters[:, None]
        return Response(each @ self.means, each @ self.spread @ adjoint(each), self.phase_prior)


class Evidence:
    """The log-likelihood of each step given those before it, for every state and phase.

    In V's eigenbasis, δ's posterior follows from the fading sums b = Σ w·z and n = Σ w. With
    g = 1 / (1 + v·n), a step is predicted as CN(v·g·b + g·m·exp(i·h·θ), 1 / w + v·g).
    """

    def __init__(self, response: Response, multiples: Floats, scale: float = 1.0) -> None:
        """All scores are multiplied by `scale`."""
        variances, vectors = np.linalg.eigh(response.spread)
        self._variances = np.maximum(variances, 0)[..., None, :]
        self._vectors = vectors.conj()
        means = adjoint(vectors) @ response.means
        chains, groups, lines, size, states = means.shape
        # The score is linear in a few numbers for each component: `_score` says which.
        cross = np.stack((means.real, means.imag, -means.imag, means.real), axis=-2)
        cross = cross.reshape(chains, groups, lines, size, 2, 2, states).swapaxes(4, 5)
        self._cross = cross.reshape(chains, groups, lines, 2 * size, 2 * states)
        self._powers = -(np.abs(means) ** 2)
        turns = rotations(multiples, response.phase_prior.shape[1])
        rows = (2 * turns.real, -2 * turns.imag, np.ones(turns.shape))
        self._turns = scale * np.stack(rows, axis=1).reshape(3 * lines, -1)
        self._sum = np.zeros_like(self._variances, complex)
        self._count = np.zeros((chains, groups, 1, 1, 1))

    def update(self, coefficients: Complexes, weights: Floats) -> Floats:
        """From (K, L, T, C) and (T,) to (T, K, S, G, P)."""
        z, sums, counts = coefficients[:, None] @ self._vectors, self._sum, self._count
        if len(weights) == 1:  # the live case, in which each call to NumPy counts
            weight = weights.item()
            self._sum, self._count = sums + weight * z, counts + weight
            return self._score(z, weight, sums, counts)
        weights = weights[:, None]
        sums = np.concatenate((sums, weights * z), axis=3).cumsum(axis=3)
        counts = counts + (weights.cumsum(axis=0) - weights)
        self._sum, self._count = sums[..., -1:, :], counts[..., -1:, :] + weights[-1]
        return self._score(z, weights, sums[..., :-1, :], counts)

    def fade(self, kept: Floats) -> None:
        """Keep this share, (K, G), of what is known about δ."""
        kept = kept[..., None, None, None]
        self._sum, self._count = self._sum * kept, self._count * kept

    def score(self, coefficients: Complexes, weights: Floats, sums: Complexes, n: Floats) -> Floats:
        """As `update`, for unrelated stretches, each with the sums of what came before it."""
        z, sums = coefficients[:, None] @ self._vectors, sums[:, None] @ self._vectors
        return self._score(z, weights[:, None], sums, n[:, None])

    def _score(
        self, z: Complexes, weights: Floats | float, sums: Complexes, counts: Floats
    ) -> Floats:
        inverse_trust = self._variances * counts + 1.0
        doubt = self._variances / inverse_trust
        excess = weights * doubt + 1.0
        residual = z - doubt * sums
        weighted = residual * (precision := weights / excess)
        misfit = np.vecdot(weighted, residual).real + np.add.reduce(np.log(excess), axis=-1)
        cross = (weighted / inverse_trust).view(float) @ self._cross
        flat = (precision / (inverse_trust * inverse_trust)) @ self._powers - misfit[..., None]
        # For each line: the real and imaginary part of mᴴ·r, and the terms without a phase.
        chains, groups, _, steps, states = flat.shape
        parts = np.concatenate((cross, flat), axis=-1).reshape(chains, groups, -1, steps, 3, states)
        parts = parts.transpose(3, 0, 5, 1, 2, 4).reshape(-1, len(self._turns))
        scores: Floats = parts.dot(self._turns)
        return scores.reshape(steps, chains, states, groups, -1)


class ForwardFilter:
    """P(state, group, phase | steps so far) for each chain (Rabiner 1989, the forward pass)."""

    def __init__(
        self, state_prior: Floats, phase_prior: Floats, second: float, switches_per_s: float
    ) -> None:
        """`second` is the prior probability of the second group."""
        chains, phases = phase_prior.shape
        groups = np.array([1 - second, second])
        leave = -np.expm1(-switches_per_s * STEP_S) * np.array([second / (1 - second), 1])
        switch = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
        hop = _WANDER_RAD2_PER_S * STEP_S * (phases / (2 * np.pi)) ** 2 / 2
        same = np.eye(phases)
        wander = (1 - 2 * hop) * same + hop * (np.roll(same, 1, 0) + np.roll(same, -1, 0))
        slip = _SLIPS_PER_S * STEP_S
        moves = (1 - slip) * wander + slip * phase_prior[:, None]
        self._moves = np.einsum("gh,kpq->kgphq", switch, moves).reshape(chains, 2 * phases, -1)
        start = np.einsum("s,g,kp->ksgp", state_prior, groups, phase_prior)
        self._belief = start.reshape(chains, len(state_prior), -1)
        self._floor = 1e-12 * self._belief  # so that no state is ruled out for good
        self._switch = switch
        self._ones = np.ones(phases)
        self._recent: list[Floats] = [start.sum(axis=3)[None]]

    def update(self, scores: Floats) -> Floats:
        """From log-likelihoods (T, K, S, G, P), which it overwrites, to (T, K, S, G)."""
        steps, chains = scores.shape[:2]
        flat = scores.reshape(steps, chains, -1)
        flat -= np.maximum.reduce(flat, axis=2, keepdims=True)
        np.exp(flat, out=flat)
        beliefs = scores.reshape(steps, *self._belief.shape)
        for belief, rows in zip(beliefs, flat, strict=True):
            prior = self._belief @ self._moves
            prior += self._floor
            belief *= prior
            rows *= 1 / np.add.reduce(rows, axis=1, keepdims=True)
            self._belief = belief
        summed: Floats = scores.reshape(-1, len(self._ones)).dot(self._ones)
        self._recent.append(summed.reshape(scores.shape[:-1]))
        return self._recent[-1]

    def continuity(self) -> Floats:
        """For each group (K, G): if it holds now, the chance that it has since the last call.

        A group that was just switched to has a new δ, and must not inherit the other's. This is
        the mixing step of an interacting-multiple-model filter (Blom & Bar-Shalom 1988).
        """
        recent = np.concatenate(self._recent)
        self._recent = [recent[-1:]]
        groups = np.ones(recent.shape[2]) @ recent[:-1] + 1e-300
        stayed: Floats = np.prod(groups * self._switch.diagonal() / (groups @ self._switch), axis=0)
        return stayed
