"""Training a `GratingModel` (see `model` for the symbols and axes), and calibrating it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import expit, log_expit, softmax

from sidelong.analysis.decoding.models.calibration import calibrate, segment_folds
from sidelong.analysis.decoding.models.gratings.fitting import GratingSegments, fit_responses
from sidelong.analysis.decoding.models.gratings.forward import GratingForwardFilter, phase_moves
from sidelong.analysis.decoding.models.gratings.model import (
    GratingModel,
    GratingResponse,
    PhasePairs,
)
from sidelong.analysis.decoding.models.protocols import TrainingSet
from sidelong.analysis.decoding.models.spectral_lines import Segments, SpectralLines, cut_segments
from sidelong.analysis.decoding.models.stimuli import FEWEST_FOR_ORIENTATION, orientation_of
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.design import Span
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_PHASES = 10
_SEGMENT_S, _JOINED = 0.125, 6
"""Calibration decodes segments of this length. The fit joins this many of them into one."""
_HARMONICS = 3
"""Harmonics of orientation."""
_OFFSET_DEG = 20.0
"""The difference between the two orientations is learnt to this precision."""
_SCALES = np.array([0.05, 0.3, 0.6, 0.8, 1.0, 1.3])
_DECODED_SCALES = (0.25, 0.7, 1.3)
"""To save time, the log-odds at other scales are interpolated between these and 0."""
_RATE_FACTORS = np.array([1.0, 1.5, 2.25])
"""The multiples of the expected rate of switches that are tried."""
_SHARPNESSES = np.linspace(1, 2, 5)
"""Their prior is proportional to 1 / sharpness²."""
_CALIBRATION_STRIDE = 3
"""To save time, calibration tries only every third orientation."""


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
    firsts = _firsts_of_joined(segments.spans)
    labels = [segments.labels[n] for n in firsts]
    sides = np.array([span.target == names[1] for span in labels], int)
    if not np.ptp(sides):
        raise InputError("Too few trials have enough intact EEG to train on. Check the electrodes.")
    pairs_deg, prior = _orientation_pairs(angles([span for e in examples for span in e.spans]))
    states = orientation_regressors(np.repeat([0, 1], len(prior)), np.tile(pairs_deg, (2, 1)))
    design = orientation_regressors(sides, angles(labels))
    bins = None
    if np.isfinite(pairs_deg).all():
        bins = np.rint(pairs_deg.T / 180 * TUNING_BINS).astype(int) % TUNING_BINS
    else:
        states, design = states[..., :2], design[..., :2]
    sums = np.add.reduceat(segments.sums, firsts, axis=1)
    joined = GratingSegments(sums, np.add.reduceat(segments.counts, firsts), design)
    sides = sides.repeat(np.diff(firsts, append=len(segments.spans)))
    folds = [held for _, held in segment_folds(segments.trials, sides) if len({*sides[~held]}) > 1]
    subsets = np.ones(len(firsts), bool), *(~held[firsts] for held in folds)
    response, *refitted = fit_responses(joined, PhasePairs(multiples, _PHASES), subsets)
    response = response.through(np.linalg.inv(whitener.response(lines.hz)))
    model = GratingModel(
        lines, segments.build_up, data.switches_per_s(), response, multiples, states, prior, bins
    )
    fits = list(zip(refitted, folds, strict=True))
    return _calibrated(replace(model, sharpness=1.0), segments, sides, fits)


def _places(groups: Ints) -> Ints:
    """Each item's index within its group. The groups' numbers must not fall."""
    return np.asarray(np.arange(len(groups)) - np.searchsorted(groups, groups))


def _firsts_of_joined(spans: Ints) -> Ints:
    """The first segments of the runs of about `_JOINED` into which each span is divided."""
    sizes = np.bincount(spans)[spans]
    runs = _places(spans) * np.maximum(1, np.rint(sizes / _JOINED)) // sizes
    return np.flatnonzero(np.append(True, np.diff(spans) | (np.diff(runs) > 0)))


def _weights(groups: Ints) -> Floats:
    """Segments of one span or trial are not independent, so each counts as a share of one."""
    return np.asarray(1 / np.sqrt(_JOINED * np.bincount(groups)[groups]))


def _calibrated(
    model: GratingModel, segments: Segments, sides: Ints, fits: list[tuple[GratingResponse, Bools]]
) -> GratingModel:
    """Choose the scale and lapse rate, and then how switches are followed, on held-out trials.

    `fits` are responses in the whitened space, each with the segments that it was not fitted to.
    """
    if not fits:
        return replace(model, lapse=1.0)
    odds = np.zeros((1 + len(_DECODED_SCALES), len(sides)))
    for response, tested in fits:
        odds[1:, tested] = _decoded(replace(model, response=response), segments, tested)
    rows = np.flatnonzero(np.any([tested for _, tested in fits], axis=0))

    def odds_at(scale: float) -> Floats:
        shares = [np.interp(scale, (0, *_DECODED_SCALES), one) for one in np.eye(len(odds))]
        return np.asarray(np.dot(shares, odds[:, rows]))

    signs, weights = 2 * sides[rows] - 1, _weights(segments.spans[rows])
    scale, lapse = calibrate(lambda x: log_expit(signs * odds_at(x)), 1 / 2, _SCALES, weights)
    model = replace(model, scale=scale, lapse=lapse)
    if not (np.diff(sides) * (np.diff(segments.trials) == 0)).any():
        return model
    return _following_switches(model, segments, rows, signs, odds_at(scale))


def _decoded(model: GratingModel, segments: Segments, tested: Bools) -> Floats:
    """Decode each tested span, and give the log-odds of the right side as (scales, segments).

    The model's response must be in the whitened space.
    """
    tried = np.arange(len(model.state_prior)) % _CALIBRATION_STRIDE == 0
    states, prior = model.states[:, np.tile(tried, 2)], model.state_prior[tried]
    priors, counts = model.response.phase_priors, segments.counts[tested]
    z = np.ascontiguousarray((segments.sums[:, tested] / counts[:, None]).swapaxes(0, 1))
    later = _places(segments.spans[tested]) > 0
    cuts = np.flatnonzero(~later)[1:]
    spans = [*zip(*(np.split(x, cuts) for x in (z, counts, later.astype(np.int64))), strict=True)]
    moves, switches = phase_moves(priors, _SEGMENT_S), model.switches_per_s * _SEGMENT_S
    forward, beliefs = GratingForwardFilter(prior / prior.sum(), priors, moves, switches), []
    for scale in _DECODED_SCALES:
        likelihood = model.response.likelihood(states, model.pairs, scale)
        for span in spans:
            forward.restart()
            beliefs.append(forward.update(likelihood, *span)[0])
    logs = np.log(np.concatenate(beliefs).reshape(-1, len(z), 2, len(prior)).sum(axis=3))
    return np.asarray(logs[..., 1] - logs[..., 0])


def _following_switches(
    model: GratingModel, segments: Segments, rows: Ints, signs: Ints, odds: Floats
) -> GratingModel:
    """Choose the rate of switches and the sharpness that best predict whole held-out trials.

    The rate sets how soon evidence is forgotten. People do not switch at random moments, so the
    rate that predicts best is not simply their number of switches in a second. A higher rate also
    lowers the confidence. The sharpness makes up for that at the trials' ends, where decisions are
    scored. Both are posterior means over a grid.

    `odds` are from `_decoded`, for the segments `rows`, and `signs` are 1 where the right is true.
    """
    spans, trials = segments.spans[rows], segments.trials[rows]
    expected = _after(np.roll(odds, 1), model.switches_per_s * _SEGMENT_S) * (_places(spans) > 0)
    gaps_s = [
        after.start_s - before.stop_s if after is not before else 0.0
        for before, after in pairwise(segments.labels[n] for n in rows)
    ]
    rates, places = model.switches_per_s * _RATE_FACTORS, _places(trials)
    switches = np.outer(rates, _SEGMENT_S + np.array(gaps_s))
    followed = np.tile(odds - expected, (len(rates), 1))
    for place in range(1, places.max() + 1):
        n = np.flatnonzero(places == place)
        followed[:, n] += _after(followed[:, n - 1], switches[:, n - 1])
    given = expit(_SHARPNESSES[:, None, None] * signs * followed)
    logs = np.log((1 - model.lapse) * given + model.lapse / 2)
    of_rates = softmax(logs @ _weights(trials)).sum(axis=0)
    at_ends = logs[..., np.append(places[1:] == 0, True)].sum(axis=2) @ of_rates
    rate, sharpness = of_rates @ rates, softmax(at_ends - 2 * np.log(_SHARPNESSES)) @ _SHARPNESSES
    return replace(model, switches_per_s=float(rate), sharpness=float(sharpness))


def _after(log_odds: Floats, switches: Floats | float) -> Floats:
    """The log-odds of a side after this many switches are expected to have happened."""
    return np.asarray(2 * np.arctanh(np.tanh(log_odds / 2) * np.exp(-2 * switches) * (1 - 1e-12)))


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
