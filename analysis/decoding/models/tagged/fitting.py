"""Learning the response (see `evidence`) from whitened coefficients of labelled stretches.

There are three stages: find each stretch's phase; regress the aligned coefficients on the design,
with empirical-Bayes shrinkage; take what is left over as the spread.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from sidelong.analysis.decoding.models.tagged.evidence import Response, rotations
from sidelong.analysis.decoding.signal.lines import adjoint, phase_grid
from sidelong.session.arrays import Bools, Complexes, Floats, Ints

_CONCENTRATIONS = (0, 0.5, 1, 2, 4, 8, 16, 64)
_UNLOCKED = 0.02
"""The least prior probability that a trial's phase is anywhere."""
_LOCKING_NATS = 8.0
"""How much better a locked phase must explain the data to be believed."""
_STARTS, _ROUNDS = 5, 6
_ANYWHERE = 0.3
"""The share of a pattern's prior that does not resemble the person's other patterns."""
_OWN_LINE = 5
"""In the rest, those at the same line count this many times more."""
_VARIES, _STRAYS, _PRIOR_SPANS = 0.3, 0.2, 24
"""Before data say otherwise, a response varies along its pattern and beside it by these shares
of its power. That belief weighs as much as this many spans."""
_LEAKS = 0.05
_FLOOR = 0.1


@dataclass(frozen=True)
class TagPieces:
    """`Pieces` by tag. Those of a span are neighbours, and share their phase."""

    sums: Complexes
    """Σ w·z as (K, L, N, C)."""
    counts: Floats
    """Σ w as (K, N); 0 where a tag was not shown."""
    groups: Ints
    """(K, N): 1 where a tag was attended."""
    spans: Ints
    trials: Ints

    def where(self, keep: Bools) -> "TagPieces":
        """Some of them."""
        per_tag = self.sums[:, :, keep], self.counts[:, keep], self.groups[:, keep]
        return TagPieces(*per_tag, self.spans[keep], self.trials[keep])


@dataclass(frozen=True)
class Structure:
    """What is to be fitted."""

    filters: Complexes
    """The whitening filter's response, (K, L, C, C)."""
    multiples: Floats
    """(L,): each line's frequency over the lowest."""
    readable: Bools
    """(K, L): the lines that lie below the grid's limit, and clear of the mains."""
    design: Floats
    """(G, F): the regressors of an ignored and an attended tag."""


def fit_response(pieces: TagPieces, structure: Structure) -> Response:
    """The response, in the whitened space."""
    tags, lines, _, size = pieces.sums.shape
    firsts = np.flatnonzero(np.diff(pieces.spans, prepend=-1))
    lengths = np.diff(firsts, append=len(pieces.spans))
    turns = rotations(structure.multiples, max(16, 8 * lines))
    priors, phases, spans = [], [], []
    for sums, counts, groups in zip(pieces.sums, pieces.counts, pieces.groups, strict=True):
        sums, counts = np.add.reduceat(sums, firsts, axis=1), np.add.reduceat(counts, firsts)
        leading = (counts > 0) & (groups[firsts] == 1)
        prior, phase = _align(sums, counts, leading, turns)
        priors.append(prior)
        phases.append(np.repeat(phase, lengths, axis=1))
        spans.append(leading.sum())
    phase = np.array(phases)[..., None]
    aligned = phase * pieces.sums
    design = structure.design[pieces.groups]
    gram = (design * pieces.counts[..., None]).swapaxes(1, 2) @ design
    moments = design.swapaxes(1, 2)[:, None] @ aligned

    def leftover(weights: Complexes) -> tuple[Complexes, Complexes]:
        """Each group's spread, and the noise of a piece of average weight."""
        residual = aligned - pieces.counts[:, None, :, None] * (design[:, None] @ weights)
        unsure = np.sqrt(np.maximum(1 - np.abs(phase) ** 2, 0)) * pieces.sums
        found = [
            _excess(residual[k, line], unsure[k, line], pieces.counts[k], pieces.groups[k])
            for k, line in np.ndindex(tags, lines)
        ]
        spread, noise = (np.array(part) for part in zip(*found, strict=True))
        spread = spread.reshape(tags, lines, 2, size, size).swapaxes(1, 2)
        return spread, noise.reshape(tags, lines, size, size)

    weights = np.linalg.solve((gram + 1e-9 * np.eye(gram.shape[1]))[:, None], moments)
    weights, doubt, prior_cov = _shrink(weights, gram, moments, leftover(weights)[1], structure)
    means, use = (structure.design @ weights).swapaxes(1, 2), structure.design**2
    belief = _VARIES * means[..., None] @ adjoint(means[..., None])
    belief += _STRAYS * np.einsum("gf,klfcd->kglcd", use, prior_cov)
    belief[:, 0] += _LEAKS / _VARIES * belief[:, 1]
    belief *= (_PRIOR_SPANS / (_PRIOR_SPANS + np.array(spans)))[:, None, None, None, None]
    spread = leftover(weights)[0] + belief + np.einsum("gf,klfcd->kglcd", use, doubt)
    readable = structure.readable[:, None, :, None]
    return Response(means * readable, spread * readable[..., None], np.array(priors))


def _align(
    sums: Complexes, counts: Floats, leading: Bools, turns: Complexes
) -> tuple[Floats, Complexes]:
    """The prior of θ, and E[exp(−i·h·θ)] as (L, N), by expectation-maximisation.

    Each span is compared with the pattern of the other `leading` spans, never with itself. One
    start assumes a locked phase; the others, that the phase is anything.
    """
    shapes = np.exp(np.outer(_CONCENTRATIONS, np.cos(phase_grid(turns.shape[1])) - 1))
    priors = (1 - _UNLOCKED) * shapes / shapes.sum(axis=1, keepdims=True)
    priors += _UNLOCKED / turns.shape[1]
    penalty = _LOCKING_NATS * (np.array(_CONCENTRATIONS) > 0)
    own, n = sums[:, leading], counts[leading]
    powers = (np.abs(own) ** 2).sum(axis=2)
    leverage = 1 / np.maximum(n.sum() - n, 0.1 * n.sum())

    def pattern(phase: Complexes) -> tuple[Complexes, Floats, Floats]:
        """For each line: the aligned sum, its power, and the share of that which is real."""
        total = (phase[:, None] @ own)[:, 0]
        power = (np.abs(total) ** 2).sum(axis=1, keepdims=True)
        return total, power, np.clip(1 - own.shape[2] * n.sum() / (power + 1e-300), 0.05, 1)

    def improve(phase: Complexes, choices: int) -> tuple[float, int, Complexes]:
        for _ in range(_ROUNDS):
            total, power, kept = pattern(phase)
            cross = np.vecdot(total[:, None], own)
            power = power - 2 * (phase * cross).real + np.abs(phase) ** 2 * powers
            cross = (cross - phase.conj() * powers) * kept * leverage
            scores = 2 * (cross.T @ turns).real
            peaks = scores.max(axis=1, keepdims=True)
            likelihood = np.exp(scores - peaks)
            fits = np.log(likelihood @ priors[:choices].T).sum(axis=0) - penalty[:choices]
            best = int(fits.argmax())
            likelihood *= priors[best]
            phase = turns @ (likelihood / likelihood.sum(axis=1, keepdims=True)).T
        return fits[best] + peaks.sum() - (n * power * (kept * leverage) ** 2).sum(), best, phase

    tries = [improve(np.ones(own.shape[:2], complex), len(priors))]
    for index in np.argsort(-(powers.sum(axis=0) / n))[:_STARTS]:
        cross = (own @ own[:, index].conj()[..., None])[..., 0]
        tries.append(improve(turns[:, (cross.T @ turns).real.argmax(axis=1)], 1))
    _, best, found = max(tries, key=lambda attempt: attempt[0])
    phase = np.empty(sums.shape[:2], complex)
    phase[:, leading] = found
    if not leading.all():  # an ignored stimulus evokes some share of the same pattern
        total, _, kept = pattern(found)
        mean = total * kept / n.sum()
        cross = (sums[:, ~leading] @ mean.conj()[..., None])[..., 0]
        shares = np.array([0, 0.15, 0.3, 0.5, 0.7, 1])[:, None, None]
        energy = counts[~leading, None] * (np.abs(mean) ** 2).sum()
        scores = 2 * shares * (cross.T @ turns).real - shares**2 * energy + np.log(priors[best])
        scores = scores[logsumexp(scores, axis=2).sum(axis=1).argmax()]
        phase[:, ~leading] = turns @ softmax(scores, axis=1).T
    return priors[best], phase


def _shrink(
    weights: Complexes, gram: Floats, moments: Complexes, noise: Complexes, structure: Structure
) -> tuple[Complexes, Complexes, Complexes]:
    """Posterior means (K, L, F, C) of the patterns, their covariances, and the prior's.

    A pattern's prior is as strong as the pattern is seen to be, and resembles the person's other
    reliable patterns, since all come from the same patch of cortex.
    """
    size = weights.shape[-1]
    own = np.maximum(np.einsum("kff->kf", gram), 1e-9)[:, None, :, None]
    precision = np.linalg.inv(noise)[:, :, None]
    filters = structure.filters[:, :, None]
    unmix = np.linalg.inv(filters)
    for sweep in range(3):
        alone = (weights + (moments - gram[:, None] @ weights) / own)[..., None]
        seen = own[..., 0] * (adjoint(alone) @ precision @ alone)[..., 0, 0].real
        strength = np.maximum(seen - size, _FLOOR * size)
        on_scalp = unmix @ (weights[..., None] if sweep else alone)
        shapes = on_scalp @ adjoint(on_scalp)
        shapes /= np.einsum("...cc->...", shapes).real[..., None, None] + 1e-300
        shapes *= (structure.readable[..., None] * (strength / (strength + 3 * size)) ** 2)[
            ..., None, None
        ]
        others = shapes.sum(axis=(0, 1, 2)) - shapes
        others += _OWN_LINE * (shapes.sum(axis=2, keepdims=True) - shapes)
        alike = filters @ others @ adjoint(filters)
        alike /= np.einsum("...cd,...dc->...", alike, precision).real[..., None, None] + 1e-300
        prior = (1 - _ANYWHERE) * alike + _ANYWHERE * noise[:, :, None] / size
        prior *= (strength[..., None] / own)[..., None]
        gain = adjoint(np.linalg.solve(prior + noise[:, :, None] / own[..., None], prior))
        for f in range(gram.shape[1]):
            rest = moments[:, :, f] - (gram[:, None, f : f + 1] @ weights)[:, :, 0]
            target = weights[:, :, f] + rest / own[:, :, f]
            weights[:, :, f] = (gain[:, :, f] @ target[..., None])[..., 0]
    return weights, prior - gain @ prior, prior


def _excess(
    residual: Complexes, unsure: Complexes, counts: Floats, groups: Ints
) -> tuple[Complexes, Complexes]:
    """Each group's V as (G, C, C), and the covariance that both share in a piece.

    Only directions above the Marchenko-Pastur edge are kept, where noise alone ends. Within them,
    the groups' difference is shrunk by as much as chance would explain (James-Stein).
    """
    size = residual.shape[1]
    scatter, numbers = [], []
    for group in (0, 1):
        mine = (groups == group) & (counts > 0)
        rows = (
            np.vstack((residual[mine], unsure[mine])) / np.sqrt(np.tile(counts[mine], 2))[:, None]
        )
        scatter.append(rows.T @ rows.conj())
        numbers.append(max(1, mine.sum()))
    total = sum(numbers)
    values, vectors = np.linalg.eigh(sum(scatter) / total)
    above = values > (1 + np.sqrt(size / total)) ** 2
    values, vectors = values[above], vectors[:, above]
    root = np.sqrt(np.outer(values, values))
    inside = [
        adjoint(vectors) @ part @ vectors / n for part, n in zip(scatter, numbers, strict=True)
    ]
    chance = 2 * len(values) ** 2 * (1 / numbers[0] + 1 / numbers[1])
    real = max(0, 1 - chance / (np.sum(np.abs((inside[0] - inside[1]) / root) ** 2) + 1e-300))
    spread = []
    for part in inside:
        levels, axes = np.linalg.eigh(real * part + (1 - real) * np.diag(values))
        axes = vectors @ axes
        spread.append(axes * np.maximum(levels - 1, 0) @ adjoint(axes))
    noise = np.eye(size) + vectors * (values - 1) @ adjoint(vectors)
    return np.array(spread) / counts[counts > 0].mean(), noise
