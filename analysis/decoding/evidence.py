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

MEMORY_S = 2.0
"""How long δ lasts."""
_SLIPS_PER_S = 0.02
_WANDER_RAD2_PER_S = 0.05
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

    def __init__(self, response: Response, multiples: Floats) -> None:
        variances, vectors = np.linalg.eigh(response.spread)
        self._variances = np.maximum(variances, 0)[..., None, :]
        self._vectors = vectors.conj()
        means = adjoint(vectors) @ response.means
        self._means, self._powers = means.conj(), np.abs(means) ** 2
        turns = rotations(multiples, response.phase_prior.shape[1])
        # Rows that weigh each line's real part and imaginary part, and the terms without a phase.
        self._turns = np.vstack((2 * turns.real, -2 * turns.imag, np.ones(turns.shape[1])))
        self._sum = np.zeros_like(self._variances, complex)
        self._count = np.zeros((*means.shape[:2], 1, 1, 1))

    def update(self, coefficients: Complexes, weights: Floats) -> Floats:
        """From (K, L, T, C) and (T,) to (T, K, S, G, P)."""
        z, weights = coefficients[:, None] @ self._vectors, weights[:, None]
        sums = np.concatenate((self._sum, weights * z), axis=3).cumsum(axis=3)
        counts = self._count + (weights.cumsum(axis=0) - weights)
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

    def _score(self, z: Complexes, weights: Floats, sums: Complexes, counts: Floats) -> Floats:
        trust = 1 / (1 + self._variances * counts)
        doubt = self._variances * trust
        excess = 1 + weights * doubt
        residual, precision = z - doubt * sums, weights / excess
        misfit = (precision * np.abs(residual) ** 2 + np.log(excess)).sum(axis=(2, 4))
        precision *= trust
        cross = (precision * residual) @ self._means
        flat = -((precision * trust) @ self._powers).sum(axis=2) - misfit[..., None]
        parts = np.concatenate((cross.real, cross.imag, flat[:, :, None]), axis=2)
        parts = parts.transpose(3, 0, 4, 1, 2)
        scores: Floats = parts.reshape(-1, len(self._turns)) @ self._turns
        return scores.reshape(*parts.shape[:-1], -1)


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
        self._groups: list[Floats] = [np.tile(groups, (1, chains, 1))]

    def update(self, scores: Floats) -> Floats:
        """From log-likelihoods (T, K, S, G, P), which it overwrites, to (T, K, S, G)."""
        beliefs = scores.reshape(len(scores), *self._belief.shape)
        beliefs -= beliefs.max(axis=(2, 3), keepdims=True)
        np.exp(np.maximum(beliefs, -200, out=beliefs), out=beliefs)
        for belief in beliefs:
            belief *= self._belief @ self._moves + self._floor
            belief /= belief.sum(axis=(1, 2), keepdims=True)
            self._belief = belief
        summed = beliefs.reshape(-1, scores.shape[-1]) @ np.ones(scores.shape[-1])
        marginal: Floats = summed.reshape(scores.shape[:-1])
        self._groups.append(np.ones(marginal.shape[2]) @ marginal)
        return marginal

    def continuity(self) -> Floats:
        """For each group (K, G): if it holds now, the chance that it has since the last call.

        A group that was just switched to has a new δ, and must not inherit the other's. This is
        the mixing step of an interacting-multiple-model filter (Blom & Bar-Shalom 1988).
        """
        groups = np.concatenate(self._groups)
        self._groups = [groups[-1:]]
        stayed: Floats = groups[:-1] * self._switch.diagonal() / (groups[:-1] @ self._switch)
        return stayed.prod(axis=0)
