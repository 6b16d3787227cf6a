"""Training a `GratingModel` (see `model` for the symbols and axes) by expectation-maximisation.

Training learns the patterns, and how far the phases are locked to the flicker and to each other.

A grating's m is linear in its regressors (see `orientation_regressors`). They come in pairs: a
pattern, and what attention adds to it. The covariance of a pair is learnt over all channels and
both gratings, as its prior. If attention only scales a pattern, there is one number to learn and no
second pattern, which is why few trials are enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from sidelong.analysis.decoding.models.calibration import calibrate, segment_folds
from sidelong.analysis.decoding.models.gratings.forward import GratingForwardFilter, phase_moves
from sidelong.analysis.decoding.models.gratings.model import (
    WANDER_STEPS,
    GratingModel,
    GratingResponse,
    PhasePairs,
)
from sidelong.analysis.decoding.models.protocols import TrainingSet
from sidelong.analysis.decoding.models.spectral_lines import (
    Segments,
    SpectralLines,
    adjoint,
    cut_segments,
)
from sidelong.analysis.decoding.models.stimuli import FEWEST_FOR_ORIENTATION, orientation_of
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Bools, Complexes, Floats, Ints
from sidelong.session.design import Span
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_PHASES = 10
_SEGMENT_S = 0.75
_HARMONICS = 3
"""Harmonics of orientation."""
_OFFSET_DEG = 20.0
"""The difference between the two orientations is learnt to this precision."""
_SCALES = np.array([0.05, 0.3, 0.6, 0.8, 1.0, 1.3])
_CALIBRATION_STRIDE = 3
"""To save time, calibration tries only every third orientation."""
_START_ROUNDS, _ROUNDS = 8, 14
"""Iterations from each starting point, and then from the best of them."""
_MOST_FOR_STARTS = 500
"""The starting points are compared on at most this many segments."""
_EFFECT_SHARE = 0.05
"""In the first prior, attention and orientation have this share of a response's power."""
_LOCKING_RIDGE = 2.0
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

    @property
    def sides(self) -> Ints:
        """The attended side in each segment: 0 for the left, and 1 for the right."""
        return (self.design[1, :, 1] > 0).astype(int)

    def where(self, keep: Bools | slice) -> "GratingSegments":
        """The segments that a mask or a slice selects."""
        return GratingSegments(self.sums[:, keep], self.counts[keep], self.design[:, keep])


def train_gratings(data: TrainingSet, lines: SpectralLines, whitener: Whitener) -> GratingModel:
    """Train and calibrate. `lines` are (2 tags, harmonics)."""
    examples, feature = data.examples, orientation_of(data.design)
    order = list(lines.stimuli.candidates(examples[0].stimulus))
    names = [lines.stimuli.names[index] for index in order]

    def angles(spans: Sequence[Span]) -> Floats:
        return np.array([[span.angle_deg(feature, name) for name in names] for span in spans])

    each, lines = lines[order], lines[lines.readable(data.highest_hz)]
    lines = lines[np.unique(lines.hz, return_index=True)[1]]
    multiples = ((each.hz[..., None] == lines.hz) * each.harmonic[..., None]).sum(axis=1)
    segments = cut_segments(examples, lines, whitener, _SEGMENT_S, lambda _: lines.harmonic > 0)
    sides = np.array([span.target == names[1] for span in segments.labels], int)
    if not np.ptp(sides):
        raise InputError("Too few trials have enough intact EEG to train on. Check the electrodes.")
    pairs_deg, prior = _orientation_pairs(angles([span for e in examples for span in e.spans]))
    states = orientation_regressors(np.repeat([0, 1], len(prior)), np.tile(pairs_deg, (2, 1)))
    design = orientation_regressors(sides, angles(segments.labels))
    bins = None
    if np.isfinite(pairs_deg).all():
        bins = np.rint(pairs_deg.T / 180 * TUNING_BINS).astype(int) % TUNING_BINS
    else:
        states, design = states[..., :2], design[..., :2]
    labelled = GratingSegments(segments.sums, segments.counts, design)
    pairs = PhasePairs(multiples, _PHASES)
    response = fit_response(labelled, pairs).through(np.linalg.inv(whitener.response(lines.hz)))
    model = GratingModel(
        lines, segments.build_up, data.switches_per_s(), response, multiples, states, prior, bins
    )
    return _calibrated(model, segments, labelled)


def _calibrated(model: GratingModel, segments: Segments, data: GratingSegments) -> GratingModel:
    """Refit without each fold, and decode its spans segment by segment, at each scale."""
    pairs, sides = model.pairs, data.sides
    tried = np.arange(len(model.state_prior)) % _CALIBRATION_STRIDE == 0
    states, prior = model.states[:, np.tile(tried, 2)], model.state_prior[tried]
    right, spans = [], []
    for others, tested in segment_folds(segments.trials, sides):
        if not (others.any() and np.ptp(sides[others])):
            continue
        response = fit_response(data.where(others), pairs)
        likelihoods = [response.likelihood(states, pairs, scale) for scale in _SCALES]
        moves = phase_moves(response.phase_prior, short_s := WANDER_STEPS * STEP_S)
        start = prior / prior.sum(), response.phase_prior, moves, model.switches_per_s * _SEGMENT_S
        for span in np.unique(segments.spans[tested]):
            rows = np.flatnonzero(segments.spans == span)
            counts, wanders = segments.counts[rows], np.full(len(rows), round(_SEGMENT_S / short_s))
            wanders[0] = 0
            steps = (segments.sums[:, rows] / counts[:, None]).swapaxes(0, 1), counts, wanders
            beliefs = np.array(
                [GratingForwardFilter(*start).update(x, *steps) for x in likelihoods]
            )
            by_side = beliefs.reshape(len(_SCALES), len(rows), 2, -1).sum(axis=3)
            right += list(by_side[..., sides[rows[0]]].T)
            spans += [span] * len(rows)
    if not right:
        return replace(model, lapse=1.0)
    logs = dict(zip(_SCALES.tolist(), np.log(right).T, strict=True))
    weights = 1 / np.sqrt(np.bincount(spans)[spans])
    scale, lapse = calibrate(logs.__getitem__, 1 / 2, _SCALES, weights)
    return replace(model, scale=scale, lapse=lapse)


def orientation_regressors(sides: Ints, pairs_deg: Floats) -> Floats:
    """Each grating's regressors (2, N, F) while these sides (0 left, 1 right) are attended.

    They are a constant and the harmonics of its orientation, each alone and then times +1 if it is
    attended or −1 if not. The harmonics span the same space as a basis of cos⁶ channels.
    """
    tuned = circular.waves(pairs_deg.T, 180.0, _HARMONICS)
    plain = np.concatenate((np.ones((2, len(sides), 1)), tuned), axis=2)
    attended = np.outer([-1, 1], 2 * sides - 1)[..., None]
    return np.stack((plain, attended * plain), axis=-1).reshape(2, len(sides), -1)


def _orientation_pairs(seen_deg: Floats) -> tuple[Floats, Floats]:
    """The pairs (S, 2) of left and right orientation to choose among, and their prior.

    The left one may be anything; the right one differs from it as it did in training, to the
    nearest 20°. With too few orientations to learn from there is one state, of NaN.
    """
    pairs = seen_deg[np.isfinite(seen_deg).all(axis=1)]
    if len(pairs) < FEWEST_FOR_ORIENTATION or len(np.unique(np.rint(pairs / _OFFSET_DEG))) < 3:
        return np.full((1, 2), np.nan), np.ones(1)
    rounded = np.rint((pairs[:, 1] - pairs[:, 0]) / _OFFSET_DEG) * _OFFSET_DEG % 180
    offsets, counts = np.unique(rounded, return_counts=True)
    common = counts >= 0.1 * counts.max()
    left, offset = np.meshgrid(circular.centres(180.0), offsets[common])
    prior = np.repeat(counts[common], TUNING_BINS)
    return np.column_stack((left.ravel(), (left + offset).ravel() % 180)), prior / prior.sum()


def fit_response(data: GratingSegments, pairs: PhasePairs) -> GratingResponse:
    """Fit the response, in the whitened space."""
    few = data.where(slice(_MOST_FOR_STARTS))
    if not np.ptp(few.sides):  # the first segments all attend the same side
        few = data
    fits = [_GratingFit(pairs, few, means, locked) for means, locked in _starts(few, pairs)]
    evidence = [[fit.improve(few) for _ in range(_START_ROUNDS)][-1] for fit in fits]
    best = fits[int(np.argmax(evidence))]
    for _ in range(_ROUNDS):
        best.improve(data)
    prior = (1 - _UNLOCKED) * best.phase_prior + _UNLOCKED / len(best.phase_prior)
    return GratingResponse(best.patterns, best.excess(data), prior)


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
        self._locking = np.array([2.0, 2, 2, 0, 0, 0]) * locked
        family = (np.arange(count // 2) + 1) // 2  # a cosine and its sine are equally strong
        self._same_harmonic = (same := family[:, None] == family) / same.sum(axis=0)
        power = np.mean(np.abs(means) ** 2, axis=(0, 2)) + 1 / data.counts.sum()
        strengths = np.outer(power, np.where(family, _EFFECT_SHARE, 1))
        self._priors = np.multiply.outer(strengths, np.diag([1, _EFFECT_SHARE]))

    @property
    def phase_prior(self) -> Floats:
        """The prior of φ and ψ, as (Q,)."""
        return np.asarray(softmax(self._locking @ self._pairs.locking))

    def improve(self, data: GratingSegments) -> float:
        """Do one iteration. Returns the log marginal likelihood, up to a constant."""
        belief, fit = self._phases(data)
        self._update_phase_prior(belief)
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
        scores += np.log(self.phase_prior + 1e-30, dtype=np.float32)
        peaks = scores.max(axis=1, keepdims=True)
        belief = np.exp(np.maximum(scores - peaks, -40))
        totals = belief.sum(axis=1, keepdims=True)
        return belief / totals, float((np.log(totals) + peaks).sum(dtype=float))

    def _update_phase_prior(self, belief: Floats) -> None:
        """A damped Newton step towards the prior that has the moments of these beliefs."""
        terms, prior, count = self._pairs.locking, self.phase_prior, len(belief)
        mean = terms @ prior
        slope = terms @ belief.sum(axis=0) - count * mean - _LOCKING_RIDGE * self._locking
        curvature = count * (terms * prior @ terms.T - np.outer(mean, mean))
        step = np.linalg.solve(curvature + _LOCKING_RIDGE * np.eye(len(terms)), slope)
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
