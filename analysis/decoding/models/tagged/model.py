"""The model of each tag's response, and the forward filter that accumulates its evidence.

A time step's whitened coefficients at one line (a flicker frequency or a harmonic h of it) are

    z = exp(i·h·θ)·m + δ + ε,    δ ~ CN(0, V),    ε ~ CN(0, I / w).

m is the mean response. θ is its unknown phase, which all harmonics share; its prior is narrow
where the response is locked to the flicker and flat where it is not. δ is the part of the response
that has no fixed pattern or phase. It changes slowly, and is integrated out in closed form. w is
the time step's weight (see `whitening`).

A forward filter follows θ on a grid, together with whether the tag is attended (s). With the
scale β,

    p_t(s, θ) ∝ p(z_t | s, θ, earlier z)^β · Σ T(s, θ | s′, θ′)·p_(t−1)(s′, θ′).

T lets the phase wander, and lets attention move at any time: it does not know when cues come. Each
tag has a filter of its own, and their odds are compared.

Arrays have the axes K tags, G = 2 groups (ignored and attended), L lines, C channels, P phases
and T time steps.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sidelong.analysis.decoding.models.spectral_lines import LineModel, adjoint, phase_grid
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Complexes, Floats

MEMORY_S = 0.35
"""How long δ lasts. δ also absorbs slow changes in a response's size and phase."""
_SLIPS_PER_S = 0.02
_WANDER_RAD2_PER_S = 0.2
"""How often θ is drawn afresh, and how fast it diffuses."""
NONE_ODDS = 0.1
"""The prior odds that no tag is attended. Then all are reported as equally likely."""
_FADE_STEPS = 8
"""What is known of δ fades at every multiple of this, so the time steps between are one batch."""


def rotations(multiples: Floats, count: int) -> Complexes:
    """exp(−i·h·θ) as (L, P)."""
    return np.exp(-1j * multiples[:, None] * phase_grid(count))


@dataclass(frozen=True, eq=False)
class TagResponse:
    """What the stimuli evoke."""

    means: Complexes
    """m, as (K, G, L, C)."""
    spread: Complexes
    """V, as (K, G, L, C, C)."""
    phase_prior: Floats
    """The prior of θ, as (K, P)."""

    def through(self, filters: Complexes) -> "TagResponse":
        """The same response after (K, L, outputs, C) filters."""
        each = filters[:, None]
        means = (each @ self.means[..., None])[..., 0]
        return TagResponse(means, each @ self.spread @ adjoint(each), self.phase_prior)


@dataclass(frozen=True, eq=False)
class TagModel(LineModel):
    """The trained model. Its lines are (K, L), and its response is that on the scalp."""

    response: TagResponse
    tagged: bool = True
    """Only the file format needs this."""


class TagLikelihood:
    """The log-likelihood of each time step given those before it, for every group and phase.

    In V's eigenbasis, δ's posterior follows from the fading sums b = Σ w·z and n = Σ w. With
    g = 1 / (1 + v·n), a time step is predicted as CN(v·g·b + g·m·exp(i·h·θ), 1 / w + v·g).
    """

    def __init__(
        self, response: TagResponse, multiples: Floats, scale: float = 1.0, rank: int | None = None
    ) -> None:
        """All scores are multiplied by `scale`.

        With `rank`, each line is read only in that many spatial directions: those in which its
        response is strongest.
        """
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
        """From the next z (K, L, T, C) and w (T,) to log-likelihoods (T, K, G, P)."""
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
        """As `update`, for separate segments, each with its own b (`sums`) and n."""
        z, sums = coefficients[:, None] @ self._vectors, sums[:, None] @ self._vectors
        return self._score(z, weights[:, None], sums, n[:, None])

    def _score(
        self, z: Complexes, weights: Floats | float, sums: Complexes, counts: Floats
    ) -> Floats:
        shrinkage = self._variances * counts + 1.0
        uncertainty = self._variances / shrinkage
        excess = weights * uncertainty + 1.0
        residual = z - uncertainty * sums
        weighted = residual * (precision := weights / excess)
        misfit = np.vecdot(weighted, residual).real + np.add.reduce(np.log(excess), axis=-1)
        misfit += np.vecdot(precision / (shrinkage * shrinkage), self._powers)
        cross = np.vecdot(self._means, weighted / shrinkage).transpose(3, 0, 1, 2)
        unphased = np.add.reduce(misfit, axis=2).transpose(2, 0, 1)[..., None]
        scores: Floats = (cross @ self._turns).real - self._scale * unphased
        return scores


class TagForwardFilter:
    """P(group, phase | EEG so far) for each tag (Rabiner 1989, the forward pass)."""

    def __init__(self, phase_prior: Floats, attended: float, switches_per_s: float) -> None:
        """`attended` is the prior probability that a tag is attended."""
        tags, phases = phase_prior.shape
        groups = np.array([1 - attended, attended])
        leave = -np.expm1(-switches_per_s * STEP_S) * np.array([attended / (1 - attended), 1])
        self.switch = np.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]])
        hop = _WANDER_RAD2_PER_S * STEP_S * (phases / (2 * np.pi)) ** 2 / 2
        same = np.eye(phases)
        wander = (1 - 2 * hop) * same + hop * (np.roll(same, 1, 0) + np.roll(same, -1, 0))
        slip = _SLIPS_PER_S * STEP_S
        self._moves = (1 - slip) * wander + slip * phase_prior[:, None]
        start = groups[:, None] * phase_prior[:, None]
        self._belief = start.reshape(tags, 1, -1)
        self._floor = 1e-12 * self._belief  # so that nothing is ruled out permanently
        self.start: Floats = start.sum(axis=2)[None]
        self._recent: list[Floats] = [self.start]

    def update(self, scores: Floats) -> Floats:
        """From log-likelihoods (T, K, G, P) to the groups' probabilities (T, K, G)."""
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
        """(K, G): the chance that a tag that is in a group now was in it since the last call.

        A group that was just switched to has a new δ, and must not inherit the other's. This is
        the mixing step of an interacting-multiple-model filter (Blom & Bar-Shalom 1988).
        """
        recent = np.concatenate(self._recent)
        self._recent = [recent[-1:]]
        groups = recent[:-1] + 1e-300
        stayed: Floats = np.prod(groups * self.switch.diagonal() / (groups @ self.switch), axis=0)
        return stayed


class TagPosterior:
    """In one trial, the probability that each of the `shown` tags is the attended one."""

    states = 1
    """States for each tag in the result. `GratingPosterior` has several."""
    _rank: int | None = None

    def __init__(self, model: TagModel, shown: list[int]) -> None:
        self.lines, self._scale, response = model.lines[shown], model.scale, model.response
        self.build_up, prior = model.build_up, response.phase_prior[shown]
        self._response = TagResponse(response.means[shown], response.spread[shown], prior)
        self._filter = TagForwardFilter(prior, 1 / max(2, len(shown)), model.switches_per_s)
        self._likelihood: TagLikelihood | None = None
        self._step = 0

    def set_whitener(self, whitener: Whitener | None) -> None:
        """Set the filter that whitens the next time steps; None if they have no channel."""
        self._likelihood = None
        if whitener is not None:
            response = self._response.through(whitener.response(self.lines.hz))
            multiples = self.lines.harmonic[0].astype(float)
            self._likelihood = TagLikelihood(response, multiples, self._scale, self._rank)

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From the next z (T, K·L, C) and w (T,) to (T, K, 1)."""
        tags, phases = self._response.phase_prior.shape
        z = z.reshape(len(z), *self.lines.tag.shape, z.shape[2]).transpose(1, 2, 0, 3)
        first, self._step, parts = self._step, self._step + len(weights), []
        cuts = range(_FADE_STEPS - first % _FADE_STEPS, len(weights), _FADE_STEPS)
        for start, stop in pairwise([0, *cuts, len(weights)]):
            if self._likelihood is None:
                scores = np.zeros((stop - start, tags, 2, phases))
            else:
                scores = self._likelihood.update(z[:, :, start:stop], weights[start:stop])
            parts.append(self._filter.update(scores))
            if (first + stop) % _FADE_STEPS == 0:
                kept = self._filter.continuity() * math.exp(-_FADE_STEPS * STEP_S / MEMORY_S)
                if self._likelihood is not None:
                    self._likelihood.fade(kept)
        return self._report(np.concatenate(parts))

    def _report(self, belief: Floats) -> Floats:
        odds = belief[..., 1:] / belief[..., :1] * (belief.shape[1] - 1) + NONE_ODDS
        choices: Floats = odds / np.add.reduce(odds, axis=1, keepdims=True)
        return choices


class TagLogRatios(TagPosterior):
    """Gives each time step's log-likelihood ratio, attended to ignored, and no probability."""

    _rank = 4  # with twenty tags, reading every direction takes a millisecond an update
    _last: Floats | None = None

    def _report(self, belief: Floats) -> Floats:
        first = self._filter.start if self._last is None else self._last
        expected = np.concatenate((first, belief[:-1])) @ self._filter.switch
        self._last = belief[-1:]
        logs = np.log(belief / expected + 1e-300)
        return np.asarray(logs[..., 1:] - logs[..., :1])
