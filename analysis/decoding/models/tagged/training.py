"""Training a `TagModel` (see `model` for the symbols and axes) on segments of labelled trials.

There are three stages. First, each span's phase is found against the other spans' pattern. Second,
the aligned coefficients are regressed on whether the tag was attended, and the patterns are shrunk
towards the participant's other reliable patterns (empirical Bayes). Third, what is left over gives
V, in the directions in which it stands above chance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from sidelong.analysis.decoding.models.calibration import LAPSES, calibrate, segment_folds
from sidelong.analysis.decoding.models.protocols import TrainingSet
from sidelong.analysis.decoding.models.spectral_lines import (
    SpectralLines,
    adjoint,
    cut_segments,
    phase_grid,
)
from sidelong.analysis.decoding.models.tagged.forward import (
    TagForwardFilter,
    TagLikelihood,
    among_tags,
)
from sidelong.analysis.decoding.models.tagged.model import TagModel, TagResponse, rotations
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Complexes, Floats, Ints
from sidelong.session.design import Span
from sidelong.session.errors import InputError

_SEGMENT_S = 1.0
_SCALES = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5])
_CONCENTRATIONS = (0, 0.5, 1, 2, 4, 8, 16, 64)
"""The von Mises priors of θ that are tried."""
_UNLOCKED = 0.02
"""The least prior probability that a trial's phase is not locked to the flicker."""
_LOCKING_NATS = 8.0
"""How much better a locked phase must explain the data to be accepted."""
_STARTS, _ROUNDS = 5, 6
"""Starting points and iterations of the search for the phases."""
_UNRELATED_SHARE = 0.3
"""The share of a pattern's prior that does not resemble the participant's other patterns."""
_SAME_LINE_WEIGHT = 5
"""In the rest of the prior, patterns at the same line count this many times more."""
_SPREAD_ALONG, _SPREAD_ACROSS, _PRIOR_SPANS = 0.3, 0.2, 24
"""The prior of V: a response varies along its pattern and across it by these shares of its power.
This prior weighs as much as that many spans."""
_SPREAD_IF_IGNORED = 0.05
"""In the prior, an ignored tag also varies by this share of the attended response's power."""
_LEAST_STRENGTH = 0.1
"""A pattern's prior has at least this share of the power that noise gives its estimate."""


@dataclass(frozen=True)
class _TagSegments:
    """`Segments` arranged by tag. Those of a span are adjacent, and share their phase."""

    sums: Complexes
    """Σ w·z as (K, L, N, C)."""
    counts: Floats
    """Σ w as (K, N); 0 where a tag was not shown."""
    groups: Ints
    """(K, N): 1 where a tag was attended."""
    spans: Ints
    trials: Ints

    def where(self, keep: Bools) -> "_TagSegments":
        """The segments that a mask selects."""
        per_tag = self.sums[:, :, keep], self.counts[:, keep], self.groups[:, keep]
        return _TagSegments(*per_tag, self.spans[keep], self.trials[keep])


@dataclass(frozen=True)
class _TagRegression:
    """What is fixed while a response is fitted."""

    filters: Complexes
    """The whitening filter's response, (K, L, C, C)."""
    hz: Floats
    """(K, L): the lines' frequencies."""
    multiples: Floats
    """(L,): each line's multiple of its tag's frequency."""
    readable: Bools
    """(K, L): the lines that lie below the grid's limit, and clear of the mains."""
    design: Floats
    """(G, F): the regressors of an ignored and an attended tag."""


def train_tags(
    data: TrainingSet, lines: SpectralLines, whitener: Whitener, calibrated: bool
) -> TagModel:
    """Train. `lines` are (K, L). Unless it is `calibrated`, the scale is 1 and the lapse rate 0."""
    examples, stimuli, readable = data.examples, lines.stimuli, lines.readable(data.highest_hz)

    def attended(span: Span) -> Bools:
        return np.array([span.target == name for name in stimuli.names])

    flat = cut_segments(
        examples, lines, whitener, _SEGMENT_S, lambda span: attended(span)[:, None] & readable
    )
    shown = [np.isin(lines.tag[:, 0], list(stimuli.candidates(item.stimulus))) for item in examples]
    present = np.array(shown)[flat.trials].T
    sums = flat.sums.reshape(*readable.shape, *flat.sums.shape[1:])
    sums = sums * (readable[..., None] & present[:, None])[..., None]
    groups = np.array([attended(span) for span in flat.labels], int).T
    segments = _TagSegments(sums, flat.counts * present, groups, flat.spans, flat.trials)
    if not _trainable(segments):
        raise InputError("Too few trials have enough intact EEG to train on. Check the electrodes.")
    # Covert attention changes a response little, so it is learnt as a mean and a difference.
    design = np.array([[1.0, -1.0], [1.0, 1.0]]) if data.design.placed else np.eye(2)
    filters = whitener.response(np.where(readable, lines.hz, lines.hz[:, :1]))
    regression = _TagRegression(
        filters, lines.hz, lines.harmonic[0].astype(float), readable, design
    )
    scale, lapse = _calibrate(segments, regression) if calibrated else (1.0, 0.0)
    response = _fit_response(segments, regression).through(np.linalg.inv(filters))
    return TagModel(lines, flat.build_up, data.switches_per_s(), response, scale=scale, lapse=lapse)


def _trainable(segments: _TagSegments) -> bool:
    """Whether each tag was both attended and ignored."""
    seen = [(segments.counts > 0) & (segments.groups == group) for group in (0, 1)]
    return bool(np.any(seen, axis=2).all())


def _truth(segments: _TagSegments) -> Ints:
    """The index of each segment's attended tag."""
    return np.asarray((segments.groups * segments.counts).argmax(axis=0))


def _calibrate(segments: _TagSegments, regression: _TagRegression) -> tuple[float, float]:
    """Refit without each fold, and decode its spans with a segment as the time step."""
    tests: list[tuple[TagForwardFilter, TagLikelihood, Complexes, Floats, int]] = []
    for others, tested in segment_folds(segments.trials, _truth(segments)):
        if not _trainable(rest := segments.where(others)):
            continue
        response, readers = _fit_response(rest, regression), {}
        turns = rotations(regression.multiples, response.phase_prior.shape[1])
        for span in np.unique(segments.spans[tested]):
            test = segments.where(segments.spans == span)
            shown, n = test.counts[:, 0] > 0, test.counts.max(axis=0)
            if (key := shown.tobytes()) not in readers:
                own = response[shown]
                forward = TagForwardFilter(own.phase_prior, turns, 0, _SEGMENT_S)
                readers[key] = forward, own.likelihood(regression.hz[shown])
            z = (test.sums[shown] / n[:, None]).transpose(2, 0, 1, 3).copy()
            tests.append((*readers[key], z, n, int(test.groups[shown, 0].argmax())))
    if not tests:
        return 1.0, 1.0

    def log_right(scale: float) -> Floats:
        parts = []
        for forward, likelihood, z, n, truth in tests:
            forward.restart()
            parts.append(among_tags(forward.update(likelihood, z, n, scale)[0], scale)[:, truth])
        return np.log(np.concatenate(parts) + 1e-300)

    lengths = np.array([len(n) for _, _, _, n, _ in tests])
    options = (segments.counts > 0).sum(axis=0).mean()
    # The filter itself notices most trials in which nothing is attended, so fewer lapses remain.
    return calibrate(
        log_right, 1 / options, _SCALES, np.repeat(1 / np.sqrt(lengths), lengths), LAPSES / 2
    )


def _fit_response(segments: _TagSegments, regression: _TagRegression) -> TagResponse:
    """Fit the response, in the whitened space."""
    tags, lines, _, size = segments.sums.shape
    firsts = np.flatnonzero(np.diff(segments.spans, prepend=-1))
    lengths = np.diff(firsts, append=len(segments.spans))
    turns = rotations(regression.multiples, max(16, 8 * lines))
    priors, phases, spans = [], [], []
    for sums, counts, groups in zip(segments.sums, segments.counts, segments.groups, strict=True):
        sums, counts = np.add.reduceat(sums, firsts, axis=1), np.add.reduceat(counts, firsts)
        attended = (counts > 0) & (groups[firsts] == 1)
        prior, phase = _find_phases(sums, counts, attended, turns)
        priors.append(prior)
        phases.append(np.repeat(phase, lengths, axis=1))
        spans.append(attended.sum())
    phase = np.array(phases)[..., None]
    aligned = phase * segments.sums
    design = regression.design[segments.groups]
    gram = (design * segments.counts[..., None]).swapaxes(1, 2) @ design
    moments = design.swapaxes(1, 2)[:, None] @ aligned

    def leftover(weights: Complexes) -> tuple[Complexes, Complexes]:
        """Each group's spread, and the noise of a segment of average weight."""
        residual = aligned - segments.counts[:, None, :, None] * (design[:, None] @ weights)
        unsure = np.sqrt(np.maximum(1 - np.abs(phase) ** 2, 0)) * segments.sums
        spread = np.empty((tags, 2, lines, size, size), complex)
        noise = np.empty((tags, lines, size, size), complex)
        for k, line in np.ndindex(tags, lines):
            own = residual[k, line], unsure[k, line], segments.counts[k], segments.groups[k]
            spread[k, :, line], noise[k, line] = _residual_spread(*own)
        return spread, noise

    weights = np.linalg.solve((gram + 1e-9 * np.eye(gram.shape[1]))[:, None], moments)
    _, noise = leftover(weights)
    weights, uncertainty, prior_cov = _shrink_patterns(weights, gram, moments, noise, regression)
    means, use = (regression.design @ weights).swapaxes(1, 2), regression.design**2
    prior_spread = _SPREAD_ALONG * means[..., None] @ adjoint(means[..., None])
    prior_spread += _SPREAD_ACROSS * np.einsum("gf,klfcd->kglcd", use, prior_cov)
    prior_spread[:, 0] += _SPREAD_IF_IGNORED / _SPREAD_ALONG * prior_spread[:, 1]
    prior_spread *= (_PRIOR_SPANS / (_PRIOR_SPANS + np.array(spans)))[:, None, None, None, None]
    spread = leftover(weights)[0] + prior_spread + np.einsum("gf,klfcd->kglcd", use, uncertainty)
    readable = regression.readable[:, None, :, None]
    return TagResponse(means * readable, spread * readable[..., None], np.array(priors))


def _find_phases(
    sums: Complexes, counts: Floats, attended: Bools, turns: Complexes
) -> tuple[Floats, Complexes]:
    """The prior of θ, and E[exp(−i·h·θ)] as (L, N), by expectation-maximisation.

    Each span is compared with the pattern of the other `attended` spans, never with itself. One
    start assumes a locked phase; the others, that the phase is anything.
    """
    shapes = np.exp(np.outer(_CONCENTRATIONS, np.cos(phase_grid(turns.shape[1])) - 1))
    priors = (1 - _UNLOCKED) * shapes / shapes.sum(axis=1, keepdims=True)
    priors += _UNLOCKED / turns.shape[1]
    penalty = _LOCKING_NATS * (np.array(_CONCENTRATIONS) > 0)
    own, n = sums[:, attended], counts[attended]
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
    _, best, found = max(tries, key=lambda start: start[0])
    phase = np.empty(sums.shape[:2], complex)
    phase[:, attended] = found
    if not attended.all():  # an ignored stimulus evokes some share of the same pattern
        total, _, kept = pattern(found)
        mean = total * kept / n.sum()
        cross = (sums[:, ~attended] @ mean.conj()[..., None])[..., 0]
        shares = np.array([0, 0.15, 0.3, 0.5, 0.7, 1])[:, None, None]
        energy = counts[~attended, None] * (np.abs(mean) ** 2).sum()
        scores = 2 * shares * (cross.T @ turns).real - shares**2 * energy + np.log(priors[best])
        scores = scores[logsumexp(scores, axis=2).sum(axis=1).argmax()]
        phase[:, ~attended] = turns @ softmax(scores, axis=1).T
    return priors[best], phase


def _shrink_patterns(
    weights: Complexes,
    gram: Floats,
    moments: Complexes,
    noise: Complexes,
    regression: _TagRegression,
) -> tuple[Complexes, Complexes, Complexes]:
    """Posterior means (K, L, F, C) of the patterns, their covariances, and the prior's.

    A pattern's prior is as strong as the pattern is seen to be, and resembles the participant's
    other reliable patterns, since all come from the same patch of cortex.
    """
    size = weights.shape[-1]
    own = np.maximum(np.einsum("kff->kf", gram), 1e-9)[:, None, :, None]
    precision = np.linalg.inv(noise)[:, :, None]
    filters = regression.filters[:, :, None]
    unmix = np.linalg.inv(filters)
    for sweep in range(3):
        alone = (weights + (moments - gram[:, None] @ weights) / own)[..., None]
        seen = own[..., 0] * (adjoint(alone) @ precision @ alone)[..., 0, 0].real
        strength = np.maximum(seen - size, _LEAST_STRENGTH * size)
        on_scalp = unmix @ (weights[..., None] if sweep else alone)
        shapes = on_scalp @ adjoint(on_scalp)
        shapes /= np.einsum("...cc->...", shapes).real[..., None, None] + 1e-300
        reliability = regression.readable[..., None] * (strength / (strength + 3 * size)) ** 2
        shapes *= reliability[..., None, None]
        others = shapes.sum(axis=(0, 1, 2)) - shapes
        others += _SAME_LINE_WEIGHT * (shapes.sum(axis=2, keepdims=True) - shapes)
        alike = filters @ others @ adjoint(filters)
        alike /= np.einsum("...cd,...dc->...", alike, precision).real[..., None, None] + 1e-300
        prior = (1 - _UNRELATED_SHARE) * alike + _UNRELATED_SHARE * noise[:, :, None] / size
        prior *= (strength[..., None] / own)[..., None]
        gain = adjoint(np.linalg.solve(prior + noise[:, :, None] / own[..., None], prior))
        for f in range(gram.shape[1]):
            rest = moments[:, :, f] - (gram[:, None, f : f + 1] @ weights)[:, :, 0]
            target = weights[:, :, f] + rest / own[:, :, f]
            weights[:, :, f] = (gain[:, :, f] @ target[..., None])[..., 0]
    return weights, prior - gain @ prior, prior


def _residual_spread(
    residual: Complexes, unsure: Complexes, counts: Floats, groups: Ints
) -> tuple[Complexes, Complexes]:
    """Each group's V as (G, C, C), and the covariance of a segment that both groups share.

    Only directions above the Marchenko-Pastur edge are kept, where noise alone ends. Within them,
    the groups' difference is shrunk by as much as chance would explain (James-Stein).
    """
    size = residual.shape[1]
    scatter, numbers = [], []
    for group in (0, 1):
        mine = (groups == group) & (counts > 0)
        rows = np.vstack((residual[mine], unsure[mine]))
        rows /= np.sqrt(np.tile(counts[mine], 2))[:, None]
        scatter.append(rows.T @ rows.conj())
        numbers.append(max(1, mine.sum()))
    total = sum(numbers)
    values, vectors = np.linalg.eigh(sum(scatter) / total)
    above = values > (1 + np.sqrt(size / total)) ** 2
    values, vectors = values[above], vectors[:, above]
    root = np.sqrt(np.outer(values, values))
    inside = [adjoint(vectors) @ scatter[group] @ vectors / numbers[group] for group in (0, 1)]
    chance = 2 * len(values) ** 2 * (1 / numbers[0] + 1 / numbers[1])
    real = max(0, 1 - chance / (np.sum(np.abs((inside[0] - inside[1]) / root) ** 2) + 1e-300))
    spread = []
    for part in inside:
        levels, axes = np.linalg.eigh(real * part + (1 - real) * np.diag(values))
        axes = vectors @ axes
        spread.append(axes * np.maximum(levels - 1, 0) @ adjoint(axes))
    noise = np.eye(size) + vectors * (values - 1) @ adjoint(vectors)
    return np.array(spread) / counts[counts > 0].mean(), noise
