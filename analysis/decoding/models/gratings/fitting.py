"""Learning the gratings' patterns (see `phases`), by expectation-maximisation over their phases.

A grating's m is linear in its regressors (see `orientation_design`). They come in pairs: a pattern,
and what attention adds to it. The covariance of a pair is learnt over all channels and both
gratings, as its prior. If attention only turns a pattern up, that is one number to learn, not a
pattern, which is why few trials are enough.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from sidelong.analysis.decoding.models.gratings.phases import PhasePairs
from sidelong.analysis.decoding.signal.lines import adjoint
from sidelong.session.arrays import Bools, Complexes, Floats

_TRIAL_ROUNDS, _ROUNDS = 8, 14
"""For each start, and then for the best."""
_MOST_TRIED = 500
"""Pieces on which the starts are compared."""
_WEAKER = 0.05
"""Before data say otherwise, attention and orientation have this share of a response's power."""
_LOCKING_RIDGE = 2.0
_UNLOCKED = 0.02
"""The least prior probability that a trial's phases are anywhere."""


@dataclass(frozen=True)
class Sample:
    """N pieces, short enough to keep their phases."""

    sums: Complexes
    """Σ w·z as (L, N, C)."""
    counts: Floats
    design: Floats
    """(2, N, F)"""

    def where(self, keep: Bools | slice) -> "Sample":
        """Some of them."""
        return Sample(self.sums[:, keep], self.counts[keep], self.design[:, keep])


@dataclass(frozen=True)
class Response:
    """What the gratings evoke."""

    patterns: Complexes
    """(2, L, F, C)"""
    excess: Complexes
    """(L, C, C): what the unexplained part of the response adds to the noise's covariance."""
    phase_prior: Floats
    """(Q,)"""

    def through(self, filters: Complexes) -> "Response":
        """The same response after (L, outputs, C) filters."""
        patterns = self.patterns @ filters.swapaxes(1, 2)
        return Response(patterns, filters @ self.excess @ adjoint(filters), self.phase_prior)


def fit_response(sample: Sample, pairs: PhasePairs) -> Response:
    """The response, in the whitened space."""
    few = sample.where(slice(_MOST_TRIED))
    if np.ptp(few.design[0, :, 1]) == 0:  # they begin with one side only
        few = sample
    fits = [_Fit(pairs, few, means, locked) for means, locked in _starts(few, pairs)]
    evidence = [[fit.improve(few) for _ in range(_TRIAL_ROUNDS)][-1] for fit in fits]
    best = fits[int(np.argmax(evidence))]
    for _ in range(_ROUNDS):
        best.improve(sample)
    prior = (1 - _UNLOCKED) * best.phase_prior + _UNLOCKED / len(best.phase_prior)
    return Response(best.patterns, best.excess(sample), prior)


def _starts(sample: Sample, pairs: PhasePairs) -> list[tuple[Complexes, bool]]:
    """Guesses (2, L, C) of each grating's pattern, and whether they assume locked phases.

    Without locking, the two strongest directions hold both patterns, and the pair of them that
    attention changes most oppositely tells them apart.
    """
    (lines, _, size), right = sample.sums.shape, sample.design[1, :, 1] > 0
    apart = np.zeros((2, 2, lines, size), complex)
    for grating, line in enumerate((pairs.multiples == 1).argmax(axis=1)):
        rows = sample.sums[line] / np.sqrt(sample.counts * sample.counts.mean())[:, None]
        one, other = (rows[side].T @ rows[side].conj() / side.sum() for side in (~right, right))
        axes = np.linalg.eigh(total := one + other)[1][:, -2:]
        total = adjoint(axes) @ total @ axes
        total += (1e-9 * np.trace(total) + 1e-300) * np.eye(len(total))
        found = axes @ total @ eigh(adjoint(axes) @ other @ axes, total)[1] / np.sqrt(2)
        apart[:, grating, line] = found.T[[-grating, grating - 1]]
    drives = (pairs.multiples > 0)[..., None]
    locked = drives / drives.sum(axis=0) * sample.sums.sum(axis=1) / sample.counts.sum()
    return [(apart[0], False), (apart[1], False), (locked, True)]


class _Fit:
    """The patterns, and the priors of patterns and phases, on their way to an optimum."""

    def __init__(self, pairs: PhasePairs, sample: Sample, means: Complexes, locked: bool) -> None:
        self._pairs, count = pairs, sample.design.shape[2]
        self.patterns: Complexes = means[:, :, None] * np.eye(count, 1)
        self._locking = np.array([2.0, 2, 2, 0, 0, 0]) * locked
        family = (np.arange(count // 2) + 1) // 2  # a cosine and its sine are equally strong
        self._kin = (kin := family[:, None] == family) / kin.sum(axis=0)
        power = np.mean(np.abs(means) ** 2, axis=(0, 2)) + 1 / sample.counts.sum()
        self._priors = np.multiply.outer(
            np.outer(power, np.where(family, _WEAKER, 1)), np.diag([1, _WEAKER])
        )

    @property
    def phase_prior(self) -> Floats:
        """(Q,)"""
        logs = self._locking @ self._pairs.locking
        prior: Floats = np.exp(logs - logs.max())
        prior /= prior.sum()
        return prior

    def improve(self, sample: Sample) -> float:
        """One round. It gives the log evidence, up to a constant."""
        belief, fit = self._phases(sample)
        self._relock(belief)
        return fit - self._regress(*self._moments(sample, belief))

    def excess(self, sample: Sample) -> Complexes:
        """Of the residuals, in the directions above the Marchenko-Pastur edge, where noise ends."""
        gram, moments = self._moments(sample, self._phases(sample)[0])
        weights, (_, count, size) = np.concatenate(self.patterns, axis=1), sample.sums.shape
        explained = adjoint(weights) @ (moments - gram @ weights / 2)
        scatter = adjoint(sample.sums) / sample.counts @ sample.sums
        values, axes = np.linalg.eigh((scatter - explained - adjoint(explained)).conj() / count)
        above = np.where(values > (1 + np.sqrt(size / count)) ** 2, values - 1, 0)
        excess: Complexes = axes * above[:, None] @ adjoint(axes)
        return excess

    def _phases(self, sample: Sample) -> tuple[Floats, float]:
        """Each piece's belief (N, Q), and the log-likelihood of all."""
        means = (sample.design[:, None] @ np.ascontiguousarray(self.patterns).view(float)).view(
            complex
        )
        scores = self._pairs.matches(np.vecdot(sample.sums, means).transpose(2, 0, 1))
        scores -= sample.counts.astype(np.float32)[:, None] * self._pairs.energies(means)
        scores += np.log(self.phase_prior + 1e-30, dtype=np.float32)
        peaks = scores.max(axis=1, keepdims=True)
        belief = np.exp(np.maximum(scores - peaks, -40))
        totals = belief.sum(axis=1, keepdims=True)
        return belief / totals, float((np.log(totals) + peaks).sum(dtype=float))

    def _relock(self, belief: Floats) -> None:
        """A damped Newton step towards the prior that has the moments of these beliefs."""
        terms, prior, count = self._pairs.locking, self.phase_prior, len(belief)
        mean = terms @ prior
        slope = terms @ belief.sum(axis=0) - count * mean - _LOCKING_RIDGE * self._locking
        curvature = count * (terms * prior @ terms.T - np.outer(mean, mean))
        step = np.linalg.solve(curvature + _LOCKING_RIDGE * np.eye(len(terms)), slope)
        self._locking = self._locking + step / max(1, np.abs(step).max())

    def _moments(self, sample: Sample, belief: Floats) -> tuple[Complexes, Complexes]:
        """The expected normal equations, (L, 2 F, 2 F) and (L, 2 F, C)."""
        own, relative = self._pairs.expected(belief)
        x, transposed = sample.design, sample.design.swapaxes(1, 2)
        turned = np.ascontiguousarray(own.conj()[..., None] * sample.sums).view(float)
        moments = np.concatenate((transposed[:, None] @ turned).view(complex), axis=1)
        drives = (self._pairs.multiples > 0)[..., None, None]
        left, right = drives * (transposed * sample.counts @ x)[:, None]
        both = transposed[0] * (sample.counts * relative)[:, None] @ x[1]
        return np.block([[left, both], [adjoint(both), right]]), moments

    def _regress(self, gram: Complexes, moments: Complexes) -> float:
        """Take the patterns' posterior mean, and refit their prior. It gives Occam's penalty."""
        lines, waves, size = len(gram), len(self._kin), moments.shape[2]
        roots = np.linalg.cholesky(self._priors)
        root = np.einsum("gh,vw,lvab->lgvahwb", np.eye(2), np.eye(waves), roots).reshape(gram.shape)
        precision = adjoint(root) @ gram @ root + np.eye(gram.shape[1])
        doubt = np.linalg.inv(precision)
        standard = doubt @ adjoint(root) @ moments
        self.patterns = (root @ standard).reshape(lines, 2, -1, size).swapaxes(0, 1)
        second = root @ (standard @ adjoint(standard) / size + doubt) @ adjoint(root)
        blocks = second.real.reshape(lines, 2, waves, 2, 2, waves, 2)
        self._priors = np.einsum("lgvagvb,vw->lwab", blocks, self._kin / 2)
        self._priors += 1e-9 * self._priors.max(axis=(2, 3), keepdims=True) * np.eye(2)
        volume = np.linalg.slogdet(precision)[1].sum()
        return float(np.vdot(standard, standard).real + size * volume)
