"""From labelled trials to each tag's response, and how far to trust it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_softmax

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.calibration import calibrate, held_out
from sidelong.analysis.decoding.models.tagged.evidence import MEMORY_S, Evidence
from sidelong.analysis.decoding.models.tagged.fitting import Structure, TagPieces, fit_response
from sidelong.analysis.decoding.models.tagged.following import NONE_ODDS
from sidelong.analysis.decoding.signal.lines import Lines, cut
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.design import Span
from sidelong.session.errors import InputError

_PIECE_S = 1.0
_SCALES = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0])


def train_tags(
    examples: Sequence[Example],
    lines: Lines,
    readable: Bools,
    whitener: Whitener,
    covert: bool,
    calibrated: bool,
) -> dict[str, Array]:
    """The arrays of a `TagFollower`. `lines` and `readable` are (tags, harmonics)."""
    known = lines.known

    def attended(span: Span) -> Bools:
        return np.array([span.target == tag.name for tag in known.tags])

    flat, rise = cut(
        examples, lines, whitener, _PIECE_S, lambda span: attended(span)[:, None] & readable
    )
    shown = [np.isin(lines.source[:, 0], known.find(item.stimulus)[0]) for item in examples]
    present = np.array(shown)[flat.trials].T
    sums = flat.sums.reshape(*readable.shape, *flat.sums.shape[1:])
    sums = sums * (readable[..., None] & present[:, None])[..., None]
    groups = np.array([attended(span) for span in flat.labels], int).T
    pieces = TagPieces(sums, flat.counts * present, groups, flat.spans, flat.trials)
    if not _trainable(pieces):
        raise InputError("Too few trials are whole enough to train on. Check the electrodes.")
    # Covert attention changes a response little, so it is learnt as a difference.
    design = np.array([[1.0, -1.0], [1.0, 1.0]]) if covert else np.eye(2)
    filters = whitener.response(np.where(readable, lines.hz, lines.hz[:, :1]))
    structure = Structure(filters, lines.harmonic[0].astype(float), readable, design)
    scale, lapse = _calibrate(pieces, structure) if calibrated else (1.0, 0.0)
    response = fit_response(pieces, structure).through(np.linalg.inv(filters))
    arrays = {"source": lines.source, "harmonic": lines.harmonic, "rise": rise}
    return arrays | vars(response) | {"scale": np.array(scale), "lapse": np.array(lapse)}


def _trainable(pieces: TagPieces) -> bool:
    seen = [(pieces.counts > 0) & (pieces.groups == group) for group in (0, 1)]
    return bool(np.any(seen, axis=2).all())


def _truth(pieces: TagPieces) -> Ints:
    truth: Ints = (pieces.groups * pieces.counts).argmax(axis=0)
    return truth


def _calibrate(pieces: TagPieces, structure: Structure) -> tuple[float, float]:
    """Refit without each fold, and score its spans after each of their pieces."""
    tests: list[tuple[TagPieces, Floats, Floats]] = []
    for others, tested in held_out(pieces.trials, _truth(pieces)):
        if _trainable(rest := pieces.where(others)):
            response, test = fit_response(rest, structure), pieces.where(tested)
            ages = np.subtract.outer(*[np.arange(len(test.spans))] * 2)
            same = (test.spans[:, None] == test.spans) & (ages >= 0)
            before = same * (ages > 0) * np.exp(-np.abs(ages) * _PIECE_S / MEMORY_S)
            n = test.counts.max(axis=0)
            evidence = Evidence(response, structure.multiples)
            scores = evidence.score(test.sums / n[:, None], n, before @ test.sums, before @ n)
            scores = np.tensordot(same.astype(float), scores, 1)
            scores -= scores.max(axis=(2, 3), keepdims=True)
            tests.append((test, scores, response.phase_prior))
    if not tests:
        return 1.0, 1.0

    def log_right(scale: float) -> Floats:
        parts = []
        for test, scores, phase_prior in tests:
            likelihood = np.exp(np.maximum(scale * scores, -80))
            logs = np.log(np.einsum("nkgp,kp->nkg", likelihood, phase_prior))
            ratios = np.logaddexp(logs[..., 1] - logs[..., 0], np.log(NONE_ODDS))
            logs = log_softmax(np.where(test.counts.T > 0, ratios, -np.inf), axis=1)
            parts.append(logs[np.arange(len(logs)), _truth(test)])
        return np.concatenate(parts)

    spans = np.concatenate([test.spans for test, _, _ in tests])
    options = (pieces.counts > 0).sum(axis=0).mean()
    return calibrate(log_right, 1 / options, _SCALES, 1 / np.sqrt(np.bincount(spans)[spans]))
