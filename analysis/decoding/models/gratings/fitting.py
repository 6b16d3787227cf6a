"""Fitting a `GratingResponse` (see `model` for the symbols and axes) by expectation-maximisation.

The fit learns the patterns, and how far the phases are locked to the flicker and to each other.

A grating's m is linear in its regressors (see `orientation_regressors`). They come in pairs: a
pattern, and what attention adds to it. The covariance of a pair is learnt over all channels and
both gratings, as its prior. If attention only scales a pattern, there is one number to learn and no
second pattern, which is why few trials are enough.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from sidelong.analysis.decoding.models.gratings.model import GratingResponse, PhasePairs
from sidelong.analysis.decoding.models.spectral_lines import adjoint
from sidelong.session.arrays import Bools, Complexes, Floats, Ints

_START_ROUNDS, _ROUNDS = 8, 10
"""Iterations from each starting point, and then from the best of them."""
_MOST_FOR_STARTS = 500
"""The starting points are compared on at most this many segments."""
_EFFECT_SHARE = 0.05
"""In the first prior, attention and orientation have this share of a response's power."""
_LOCKING_RIDGES = np.repeat([2.0, 20.0], 6)
"""The prior precisions of the phases' locking, and of what attention adds to it."""
_UNLOCKED = 0.02
"""The least prior probability that a trial's phases are not locked."""


@dataclass(frozen=True)
class GratingSegments:
    """N segments of trials, short enough for their phases to stay constant."""

    sums: Complexes
    """Σ w·z as (L, N, C)."""
    counts: Floats
    """Σ w as (N,)."""
    design: Floats
    """Each grating's regressors, as (2, N, F)."""

    @cached_property
    def sides(self) -> Ints:
        """The attended side in each segment: 0 for the left, and 1 for the right."""
        return (self.design[1, :, 1] > 0).astype(int)

    def where(self, keep: Bools) -> "GratingSegments":
        """The segments that a mask selects."""
        sums, design = self.sums.compress(keep, axis=1), self.design.compress(keep, axis=1)
        return GratingSegments(sums, self.counts[keep], design)


def fit_responses(
    data: GratingSegments, pairs: PhasePairs, subsets: Iterable[Bools]
) -> Iterator[GratingResponse]:
    """Fit the response to each subset of the segments, in the whitened space.

    Subsets that begin with the same segments share the search for a starting point.
    """
    starts: dict[bytes, _GratingFit] = {}
    for subset in subsets:
        few = subset & (subset.cumsum() <= _MOST_FOR_STARTS)
        if not np.ptp(data.sides[few]):  # the first segments all attend the same side
            few = subset
        if (key := few.tobytes()) not in starts:
            starts[key] = _best_start(data.where(few), pairs)
        fit, own = copy(starts[key]), data.where(subset)
        for _ in range(_ROUNDS):
            fit.improve(own)
        prior = (1 - _UNLOCKED) * fit.phase_prior + _UNLOCKED / fit.phase_prior.shape[1]
        yield GratingResponse(fit.patterns, fit.excess(own), prior)


def _best_start(data: GratingSegments, pairs: PhasePairs) -> "_GratingFit":
    fits = [_GratingFit(pairs, data, means, locked) for means, locked in _starts(data, pairs)]
    evidence = [[fit.improve(data) for _ in range(_START_ROUNDS)][-1] for fit in fits]
    return fits[int(np.argmax(evidence))]


def _starts(data: GratingSegments, pairs: PhasePairs) -> list[tuple[Complexes, bool]]:
    """First guesses (2, L, C) of each grating's pattern, and whether they assume locked phases.

    Without locking, the two strongest directions hold both patterns, and the pair of them that
    attention changes most oppositely tells them apart.
    """
    (lines, _, size), right = data.sums.shape, data.sides == 1
    apart = np.zeros((2, 2, lines, size), complex)
    for grating, line in enumerate((pairs.multiples == 1).argmax(axis=1)):
        rows = data.sums[line] / np.sqrt(data.counts * data.counts.mean())[:, None]
        one, other = (rows[side].T @ rows[side].conj() / side.sum() for side in (~right, right))
        axes = np.linalg.eigh(total := one + other)[1][:, -2:]
        total = adjoint(axes) @ total @ axes
        total += (1e-9 * np.trace(total) + 1e-300) * np.eye(len(total))
        found = axes @ total @ eigh(adjoint(axes) @ other @ axes, total)[1] / np.sqrt(2)
        apart[:, grating, line] = found.T[[-grating, grating - 1]]
    drives = (pairs.multiples > 0)[..., None]
    locked = drives / drives.sum(axis=0) * data.sums.sum(axis=1) / data.counts.sum()
    return [(apart[0], False), (apart[1], False), (locked, True)]


class _GratingFit:
    """The current patterns, and the current priors of patterns and phases."""

    def __init__(
        self, pairs: PhasePairs, data: GratingSegments, means: Complexes, locked: bool
    ) -> None:
        self._pairs, count = pairs, data.design.shape[2]
        self.patterns: Complexes = means[:, :, None] * np.eye(count, 1)
        self._locking = np.repeat([2.0, 0, 0, 0], 3) * locked
        self._terms = np.array([np.kron([[1], [side]], pairs.locking) for side in (-1, 1)])
        family = (np.arange(count // 2) + 1) // 2  # a cosine and its sine are equally strong
        self._same_harmonic = (same := family[:, None] == family) / same.sum(axis=0)
        power = np.mean(np.abs(means) ** 2, axis=(0, 2)) + 1 / data.counts.sum()
        strengths = np.outer(power, np.where(family, _EFFECT_SHARE, 1))
        self._priors = np.multiply.outer(strengths, np.diag([1, _EFFECT_SHARE]))

    @property
    def phase_prior(self) -> Floats:
        """The prior of φ and ψ while each side is attended, as (2, Q)."""
        return np.asarray(softmax(self._locking @ self._terms, axis=1))

    def improve(self, data: GratingSegments) -> float:
        """Do one iteration. Returns the log marginal likelihood, up to a constant."""
        belief, fit = self._phases(data)
        self._update_phase_prior(belief, data.sides)
        return fit - self._regress(*self._moments(data, belief))

    def excess(self, data: GratingSegments) -> Complexes:
        """V: the residuals' covariance where it exceeds that of noise (Marchenko-Pastur edge)."""
        gram, moments = self._moments(data, self._phases(data)[0])
        weights, (_, count, size) = np.concatenate(self.patterns, axis=1), data.sums.shape
        explained = adjoint(weights) @ (moments - gram @ weights / 2)
        scatter = adjoint(data.sums) / data.counts @ data.sums
        values, axes = np.linalg.eigh((scatter - explained - adjoint(explained)).conj() / count)
        above = np.where(values > (1 + np.sqrt(size / count)) ** 2, values - 1, 0)
        excess: Complexes = axes * above[:, None] @ adjoint(axes)
        return excess

    def _phases(self, data: GratingSegments) -> tuple[Floats, float]:
        """Each segment's posterior of the phases (N, Q), and the log-likelihood of all."""
        real_patterns = np.ascontiguousarray(self.patterns).view(float)
        means = (data.design[:, None] @ real_patterns).view(complex)
        scores = self._pairs.matches(np.vecdot(data.sums, means).transpose(2, 0, 1))
        scores -= data.counts.astype(np.float32)[:, None] * self._pairs.energies(means)
        scores += np.log(self.phase_prior + 1e-30, dtype=np.float32)[data.sides]
        peaks = scores.max(axis=1, keepdims=True)
        belief = np.exp(np.maximum(scores - peaks, -40))
        totals = belief.sum(axis=1, keepdims=True)
        return belief / totals, float((np.log(totals) + peaks).sum(dtype=float))

    def _update_phase_prior(self, belief: Floats, sides: Ints) -> None:
        """A damped Newton step towards the prior that has the moments of these beliefs."""
        slope, curvature = -_LOCKING_RIDGES * self._locking, np.diag(_LOCKING_RIDGES)
        totals = np.eye(2, dtype=np.float32)[:, sides] @ belief
        for terms, prior, seen in zip(self._terms, self.phase_prior, totals, strict=True):
            mean, count = terms @ prior, float(seen.sum())
            slope += terms @ seen - count * mean
            curvature += count * (terms * prior @ terms.T - np.outer(mean, mean))
        step = np.linalg.solve(curvature, slope)
        self._locking = self._locking + step / max(1, np.abs(step).max())

    def _moments(self, data: GratingSegments, belief: Floats) -> tuple[Complexes, Complexes]:
        """The expected normal equations, (L, 2 F, 2 F) and (L, 2 F, C)."""
        own, relative = self._pairs.expected(belief)
        x, transposed = data.design, data.design.swapaxes(1, 2)
        turned = np.ascontiguousarray(own.conj()[..., None] * data.sums).view(float)
        moments = np.concatenate((transposed[:, None] @ turned).view(complex), axis=1)
        drives = (self._pairs.multiples > 0)[..., None, None]
        left, right = drives * (transposed * data.counts @ x)[:, None]
        both = transposed[0] * (data.counts * relative)[:, None] @ x[1]
        return np.block([[left, both], [adjoint(both), right]]), moments

    def _regress(self, gram: Complexes, moments: Complexes) -> float:
        """Set the patterns to their posterior mean, refit their prior, and give Occam's penalty."""
        lines, waves, size = len(gram), len(self._same_harmonic), moments.shape[2]
        roots = np.linalg.cholesky(self._priors)
        root = np.einsum("gh,vw,lvab->lgvahwb", np.eye(2), np.eye(waves), roots).reshape(gram.shape)
        precision = adjoint(root) @ gram @ root + np.eye(gram.shape[1])
        uncertainty = np.linalg.inv(precision)
        standard = uncertainty @ adjoint(root) @ moments
        self.patterns = (root @ standard).reshape(lines, 2, -1, size).swapaxes(0, 1)
        second = root @ (standard @ adjoint(standard) / size + uncertainty) @ adjoint(root)
        blocks = second.real.reshape(lines, 2, waves, 2, 2, waves, 2)
        self._priors = np.einsum("lgvagvb,vw->lwab", blocks, self._same_harmonic / 2)
        self._priors += 1e-9 * self._priors.max(axis=(2, 3), keepdims=True) * np.eye(2)
        volume = np.linalg.slogdet(precision)[1].sum()
        return float(np.vdot(standard, standard).real + size * volume)
