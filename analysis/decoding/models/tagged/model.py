"""The likelihood of one tag's response, and the forward filter that accumulates it.

A step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·θ)·m + δ + ε,    δ ~ CN(0, V),    ε ~ CN(0, I / w).

m is the mean response. θ is its unknown phase, which all harmonics share; its prior is narrow
where the response is locked to the flicker and flat where it is not. δ is the part of the response
that keeps to no pattern, and changes slowly. w is the step's weight.

Arrays have the axes K tags, G = 2 groups (ignored and attended), L lines, C channels, P phases
and T steps.
"""

from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.lines import adjoint, phase_grid
from sidelong.session.arrays import Complexes, Floats

MEMORY_S = 0.35
"""How long δ lasts. It also takes up the wandering of a response's size and phase."""
_SLIPS_PER_S = 0.02
_WANDER_RAD2_PER_S = 0.2
"""How often θ is drawn afresh, and how fast it diffuses."""


def rotations(multiples: Floats, count: int) -> Complexes:
    """exp(−i·h·θ) as (L, P)."""
    return np.exp(-1j * multiples[:, None] * phase_grid(count))


@dataclass(frozen=True)
class Response:
    """What the stimuli evoke."""

    means: Complexes
    """(K, G, L, C)"""
    spread: Complexes
    """V, as (K, G, L, C, C)."""
    phase_prior: Floats
    """(K, P)"""

    def through(self, filters: Complexes) -> "Response":
        """The same response after (K, L, outputs, C) filters."""
        each = filters[:, None]
        means = (each @ self.means[..., None])[..., 0]
        return Response(means, each @ self.spread @ adjoint(each), self.phase_prior)


class Evidence:
    """The log-likelihood of each step given those before it, for every group and phase.

    In V's eigenbasis, δ's posterior follows from the fading sums b = Σ w·z and n = Σ w. With
    g = 1 / (1 + v·n), a step is predicted as CN(v·g·b + g·m·exp(i·h·θ), 1 / w + v·g).
    """

    def __init__(
        self, response: Response, multiples: Floats, scale: float = 1.0, rank: int | None = None
    ) -> None:
        """All scores are multiplied by `scale`. With `rank`, each line is read only in so many
        directions, those in which its response is strongest."""
        axes = None
        if rank and rank < response.means.shape[-1]:
            means = response.means[..., None]
            power = (response.spread + means @ adjoint(means)).sum(axis=1)
            axes = np.linalg.eigh(power)[1][..., -rank:]
            response = response.through(adjoint(axes))
        variances, vectors = np.linalg.eigh(response.spread)
        self._variances = np.maximum(variances, 0)[..., None, :]
        self._means = response.means[..., None, :] @ vectors.conj()
        self._vectors = (vectors if axes is None else axes[:, None] @ vectors).conj()
        self._powers = np.abs(self._means) ** 2
        self._turns = 2 * scale * rotations(multiples, response.phase_prior.shape[1])
        self._scale = scale
        self._sum = np.zeros_like(self._variances, complex)
        self._count = np.zeros((*variances.shape[:2], 1, 1, 1))

    def update(self, coefficients: Complexes, weights: Floats) -> Floats:
        """From (K, L, T, C) and (T,) to (T, K, G, P)."""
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
        misfit += np.vecdot(precision / (inverse_trust * inverse_trust), self._powers)
        cross = np.vecdot(self._means, weighted / inverse_trust).transpose(3, 0, 1, 2)
        unphased = np.add.reduce(misfit, axis=2).transpose(2, 0, 1)[..., None]
        scores: Floats = (cross @ self._turns).real - self._scale * unphased
        return scores


class ForwardFilter:
    """P(group, phase | steps so far) for each tag (Rabiner 1989, the forward pass)."""

    def __init__(self, phase_prior: Floats, attended: float, switches_per_s: float) -> None:
        """`attended` is the prior probability of the second group."""
        tags, phases = phase_prior.shape
        groups = np.array([1 - attended, attended])
        leave = -np.expm1(-switches_per_s * STEP_S) * np.array([attended / (1 - attended), 1])
        switch = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
        hop = _WANDER_RAD2_PER_S * STEP_S * (phases / (2 * np.pi)) ** 2 / 2
        same = np.eye(phases)
        wander = (1 - 2 * hop) * same + hop * (np.roll(same, 1, 0) + np.roll(same, -1, 0))
        slip = _SLIPS_PER_S * STEP_S
        self._moves = (1 - slip) * wander + slip * phase_prior[:, None]
        start = groups[:, None] * phase_prior[:, None]
        self._belief = start.reshape(tags, 1, -1)
        self._floor = 1e-12 * self._belief  # so that nothing is ruled out for good
        self.switch = switch
        self.start: Floats = start.sum(axis=2)[None]
        self._recent: list[Floats] = [self.start]

    def update(self, scores: Floats) -> Floats:
        """From log-likelihoods (T, K, G, P) to (T, K, G)."""
        flat = scores.reshape(len(scores), *self._belief.shape)
        beliefs = np.exp(flat - np.maximum.reduce(flat, axis=3, keepdims=True))
        for belief in beliefs:
            groups = self._belief.reshape(len(belief), 2, -1)
            prior = (self.switch.T @ groups @ self._moves).reshape(belief.shape)
            prior += self._floor
            belief *= prior
            belief *= 1 / np.add.reduce(belief, axis=2, keepdims=True)
            self._belief = belief
        self._recent.append(np.add.reduce(beliefs.reshape(scores.shape), axis=3))
        return self._recent[-1]

    def continuity(self) -> Floats:
        """For each group (K, G): if it holds now, the chance that it has since the last call.

        A group that was just switched to has a new δ, and must not inherit the other's. This is
        the mixing step of an interacting-multiple-model filter (Blom & Bar-Shalom 1988).
        """
        recent = np.concatenate(self._recent)
        self._recent = [recent[-1:]]
        groups = recent[:-1] + 1e-300
        stayed: Floats = np.prod(groups * self.switch.diagonal() / (groups @ self.switch), axis=0)
        return stayed
