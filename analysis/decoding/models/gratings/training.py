"""From labelled trials to the gratings' response, and how far to trust it."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.calibration import calibrate, held_out
from sidelong.analysis.decoding.models.gratings.fitting import Sample, fit_response
from sidelong.analysis.decoding.models.gratings.following import (
    WANDER_STEPS,
    ForwardFilter,
    Likelihood,
)
from sidelong.analysis.decoding.models.gratings.phases import PhasePairs, phase_moves
from sidelong.analysis.decoding.models.orientation import orientation_design, orientation_states
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.lines import Lines, Pieces, cut
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.design import Span
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_PHASES = 10
_PIECE_S = 0.75
_SCALES = np.array([0.05, 0.3, 0.6, 0.8, 1.0, 1.3])
_COARSER = 3
"""Calibration tries every third orientation."""


def train_gratings(
    examples: Sequence[Example],
    feature: str,
    lines: Lines,
    readable: Bools,
    whitener: Whitener,
    switches_per_s: float,
) -> dict[str, Array]:
    """The arrays of a `GratingFollower`. `lines` and `readable` are (2 tags, harmonics)."""
    order = lines.known.find(examples[0].stimulus)[0]
    names = [lines.known.tags[index].name for index in order]

    def angles(spans: Sequence[Span]) -> Floats:
        return np.array([[span.angle_deg(feature, name) for name in names] for span in spans])

    each, lines = lines[order], lines[readable]
    lines = lines[np.unique(lines.hz, return_index=True)[1]]
    multiples = ((each.hz[..., None] == lines.hz) * each.harmonic[..., None]).sum(axis=1)
    pieces, rise = cut(examples, lines, whitener, _PIECE_S, lambda _: lines.harmonic > 0)
    sides = np.array([span.target == names[1] for span in pieces.labels], int)
    if not np.ptp(sides):
        raise InputError("Too few trials are whole enough to train on. Check the electrodes.")
    pairs_deg, prior = orientation_states(angles([span for e in examples for span in e.spans]))
    states = orientation_design(np.repeat([0, 1], len(prior)), np.tile(pairs_deg, (2, 1)))
    design = orientation_design(sides, angles(pieces.labels))
    arrays = {"source": lines.source, "harmonic": lines.harmonic, "multiples": multiples}
    if np.isfinite(pairs_deg).all():
        arrays["bins"] = np.rint(pairs_deg.T / 180 * TUNING_BINS).astype(int) % TUNING_BINS
    else:
        states, design = states[..., :2], design[..., :2]
    sample, pairs = Sample(pieces.sums, pieces.counts, design), PhasePairs(multiples, _PHASES)
    scale, lapse = _calibrate(pieces, sides, sample, pairs, states, prior, switches_per_s)
    response = fit_response(sample, pairs).through(np.linalg.inv(whitener.response(lines.hz)))
    arrays |= {"states": states, "state_prior": prior, "rise": rise}
    return arrays | vars(response) | {"scale": np.array(scale), "lapse": np.array(lapse)}


def _calibrate(
    pieces: Pieces,
    sides: Ints,
    sample: Sample,
    pairs: PhasePairs,
    states: Floats,
    prior: Floats,
    switches_per_s: float,
) -> tuple[float, float]:
    """Refit without each fold, and follow its spans piece by piece, at each scale."""
    tried = np.arange(len(prior)) % _COARSER == 0
    states, prior = states[:, np.tile(tried, 2)], prior[tried] / prior[tried].sum()
    right, spans = [], []
    for others, tested in held_out(pieces.trials, sides):
        if not (others.any() and np.ptp(sides[others])):
            continue
        response = fit_response(sample.where(others), pairs)
        likelihood = Likelihood(response, states, pairs, 1.0)
        moves = phase_moves(response.phase_prior, short_s := WANDER_STEPS * STEP_S)
        moves = np.linalg.matrix_power(moves, round(_PIECE_S / short_s)).astype(np.float32)
        for span in np.unique(pieces.spans[tested]):
            start = prior, response.phase_prior, switches_per_s * _PIECE_S
            filters = {scale: ForwardFilter(*start) for scale in _SCALES.tolist()}
            for n in np.flatnonzero(pieces.spans == span):
                scores = likelihood(pieces.sums[:, n], pieces.counts.item(n))
                beliefs = [each.update(scale * scores) for scale, each in filters.items()]
                right.append(np.reshape(beliefs, (len(filters), 2, -1))[:, sides[n]].sum(axis=1))
                spans.append(span)
                for each in filters.values():
                    each.wander(moves)
    if not right:
        return 1.0, 1.0
    logs = dict(zip(_SCALES.tolist(), np.log(right).T, strict=True))
    return calibrate(logs.__getitem__, 1 / 2, _SCALES, 1 / np.sqrt(np.bincount(spans)[spans]))
