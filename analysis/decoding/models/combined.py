"""`posterior` for any design: each kind of evidence that applies, in one forward filter.

Each kind gives every step a log-likelihood of each target. They overlap, and none is an exact
model, so each counts as far as it helped on trials that it was not trained on (stacking).
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models import posterior
from sidelong.analysis.decoding.models.bands import ALPHA_HZ, BandEvidence, BandTrainer
from sidelong.analysis.decoding.models.calibration import calibrate, folds
from sidelong.analysis.decoding.models.linear.following import LinearEvidence
from sidelong.analysis.decoding.models.linear.training import LinearTrainer
from sidelong.analysis.decoding.models.tags import (
    FEWEST_TRIALS,
    Arrays,
    Choice,
    Columns,
    Known,
    Recent,
    TooFewTrialsError,
    UnknownStimulusError,
    part,
    prefixed,
)
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.session.arrays import Array, Bools, Floats, Ints
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import NONE, Design, Shown, Tag
from sidelong.session.errors import InputError

_FEWEST = 8
_MOST_HELD_OUT = 60
_MOST_BANDS = 4
_PIECE_STEPS, _MOST_PIECES = 16, 24
_SCALES = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 1.0, 1.2, 1.5])
_USELESS = 0.05
_DOUBT = 0.2
"""Before data say otherwise, the first kind of evidence counts almost fully and the others not at
all, with this standard deviation."""


class Evidence(Protocol):
    """Follows one trial."""

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to log-likelihoods (steps, targets)."""


Trainer = Callable[[Bools], dict[str, Array]]
"""From a mask of the training trials to the arrays of an `Evidence`, if they are enough."""


def _evidence(
    kind: str, arrays: Arrays, shown: Shown, targets: Sequence[str], lead: Floats, recent: Recent
) -> Evidence:
    if kind == "fourier":
        return posterior.FourierEvidence(arrays, shown, targets, lead, recent)
    return (LinearEvidence if kind == "linear" else BandEvidence)(arrays, shown, targets, lead)


def fit(
    examples: Sequence[Example], design: Design, settings: DecoderSettings, highest_hz: float
) -> dict[str, Array]:
    """Train each kind of evidence, and weigh them on held-out trials."""
    known, last = Known.of(examples), [item.spans[-1].target for item in examples]
    known.check_rates(highest_hz)
    targets = _targets(examples, design)
    trainers = dict(_trainers(examples, design, settings, highest_hz, targets))
    switches_per_s = posterior.switch_rate(examples, design, settings)
    each = [_pieces_of(item, targets) for item in examples]
    pieces = max(len(labels) for _, labels in each)
    scores = np.zeros((len(trainers), len(examples), pieces, len(targets)))
    truth = np.full((len(examples), pieces), -1)
    for fold in folds(np.array([targets.index(name) for name in last])):
        tested = np.flatnonzero(fold)[-_MOST_HELD_OUT:]
        for own, (kind, trainer) in zip(scores, trainers.items(), strict=True):
            arrays = trainer(~fold)
            for n in tested:
                first, labels = each[n]
                truth[n, : len(labels)] = labels
                with suppress(UnknownStimulusError):
                    if arrays:
                        found = _follow(kind, arrays, examples[n], targets, first + len(labels))
                        own[n, : len(labels)] = found[first:]
    weights, drift, lapse = _weigh(scores, truth, switches_per_s, NONE in targets)
    result = known.arrays() | {"targets": np.array(targets), "drift": drift / _PIECE_STEPS}
    result |= {"lapse": np.array(lapse), "switches_per_s": np.array(switches_per_s)}
    for weight, (kind, trainer) in zip(weights, trainers.items(), strict=True):
        if weight >= _USELESS * weights.max() and (arrays := trainer(np.ones(len(last), bool))):
            result |= prefixed(kind, arrays | {"weight": np.array(weight)})
    return result


def _targets(examples: Sequence[Example], design: Design) -> list[str]:
    """What the decoder will choose among, if the trials are enough to learn it.

    Codes share their response, so one that was never attended can still be recognised.
    """
    if len(examples) < _FEWEST:
        raise TooFewTrialsError(
            f"Too few trials to train on: there are {len(examples)}, and the decoder needs "
            f"{_FEWEST}. Record more."
        )
    counts = Counter(name for item in examples for name in {span.target for span in item.spans})
    names = [name for name in design.names if name in design.targets or name in counts]
    codes = [name for name in names if design.stimuli[name].code]
    for name in (name for name in names if name not in codes or len(codes) < 3):
        if counts[name] < FEWEST_TRIALS:
            raise TooFewTrialsError(
                f"Too few trials to train on: '{name}' was the target in {counts[name]}, and the "
                f"decoder needs {FEWEST_TRIALS}. Record more, or if it is never the target, say "
                "so with distractor = true."
            )
    if len(targets := [*names, *[NONE] * (NONE in counts)]) < 2:
        raise TooFewTrialsError(
            f"Every trial has the target '{targets[0]}'. Add trials with another, or with none."
        )
    return targets


def _trainers(
    examples: Sequence[Example],
    design: Design,
    settings: DecoderSettings,
    highest_hz: float,
    targets: Sequence[str],
) -> Iterator[tuple[str, Trainer]]:
    """The kinds of evidence that a design's structure allows."""

    def fourier(rows: Bools) -> dict[str, Array]:
        own = [
            replace(item, stimulus=Shown(tuple(t for t in item.stimulus.tags if t.name in targets)))
            for item in compress(examples, rows)
        ]
        try:
            return posterior.fit_evidence(own, design, settings, highest_hz)
        except InputError:
            return {}

    linear, rates = LinearTrainer(examples), Known.of(examples).hz
    if rates.all() and not posterior.shares_frequency(examples):
        yield "fourier", fourier
        rates = rates[:0]
    else:  # only the Fourier coefficients do without exact onsets
        linear.align()
    yield "linear", linear.fit
    bands = np.unique(rates[rates > 0])[:_MOST_BANDS].tolist()
    bands += [ALPHA_HZ] * settings.posterior.alpha_and_erp
    if bands:
        yield "bands", BandTrainer(examples, np.unique(bands), targets).fit


def _pieces_of(item: Example, targets: Sequence[str]) -> tuple[int, Ints]:
    """The first piece of a trial to calibrate on, and the target at the end of each from there.

    That is -1 while attention is on its way.
    """
    labels = np.full(steps_of(item.spans[-1]).stop, -1)
    for span in item.spans:
        labels[steps_of(span)] = targets.index(span.target)
    ends = np.arange(_PIECE_STEPS, len(labels) + _PIECE_STEPS, _PIECE_STEPS)
    first = steps_of(item.spans[0]).start // _PIECE_STEPS
    return first, labels[np.minimum(ends, len(labels)) - 1][first : first + _MOST_PIECES]


def _follow(kind: str, arrays: Arrays, item: Example, targets: Sequence[str], count: int) -> Floats:
    """A held-out trial's log-likelihoods, summed in its first `count` pieces."""
    lead, slopes = np.split(item.slopes, [LEAD])
    evidence = _evidence(kind, arrays, item.stimulus, targets, lead, ())
    steps = evidence.update(slopes[: count * _PIECE_STEPS * STEP])
    return np.add.reduceat(steps, np.arange(count) * _PIECE_STEPS)


def forward(belief: Floats, scores: Floats, switches: float) -> Floats:
    """Beliefs (steps, ..., targets) after each of these log-likelihoods (Rabiner 1989).

    `switches` is the number of them that is expected in a step.
    """
    count = scores.shape[-1]
    leave = -np.expm1(-switches * count / (count - 1))
    beliefs = np.exp(np.maximum(scores - np.maximum.reduce(scores, axis=-1, keepdims=True), -200))
    for step in beliefs:
        step *= (1 - leave) * belief + (leave / count + 1e-30)
        step /= np.add.reduce(step, axis=-1, keepdims=True)
        belief = step
    return np.asarray(beliefs)


def _weigh(
    scores: Floats, truth: Ints, switches_per_s: float, with_none: bool
) -> tuple[Floats, Floats, float]:
    """Each kind's weight, what a piece adds to each target whatever its EEG, and the lapse.

    `scores` are (kinds, trials, pieces, targets). Only none can gain or lose by itself, since the
    others' evidence is a ratio to it that need not be centred.
    """
    count, (trials, pieces) = scores.shape[3], np.nonzero(truth >= 0)
    shares = np.bincount(trials)[trials] ** -0.75
    none = np.eye(count)[-1] * with_none

    def log_right(values: Floats) -> Floats:
        summed = (np.tensordot(values[:-1], scores, 1) + values[-1] * none).swapaxes(0, 1)
        beliefs = forward(np.full(count, 1 / count), summed, switches_per_s * _PIECE_STEPS * STEP_S)
        return np.asarray(np.log(beliefs[pieces, trials, truth[trials, pieces]] + 1e-300))

    def loss(values: Floats) -> float:
        lapsed = np.logaddexp(log_right(values), np.log(0.02 / count))
        return float((values - usual) @ (values - usual) / (2 * _DOUBT**2) - lapsed @ shares)

    usual = np.eye(len(scores) + 1)[0] * 0.9
    best = minimize(loss, usual, bounds=[(1e-3, 3)] * len(scores) + [(-3, 3)]).x
    scale, lapse = calibrate(lambda scale: log_right(scale * best), 1 / count, _SCALES, shares)
    return scale * best[:-1], scale * best[-1] * none, min(lapse, 0.999)


class CombinedTracker:
    """Follows one trial with a trained model."""

    def __init__(
        self, arrays: Arrays, design: Design, stimulus: Shown, lead: Floats, recent: Recent
    ) -> None:
        targets = arrays["targets"].tolist()
        tags = {tag.name: tag for tag in Known.load(arrays).match(stimulus).values()}
        self._choice = Choice([tags.get(name, Tag(name)) for name in targets], design)
        self._evidence = [
            (float(own["weight"]), _evidence(kind, own, stimulus, targets, lead, recent))
            for kind in ("linear", "fourier", "bands")
            if (own := part(kind, arrays))
        ]
        self._drift, self._lapse = arrays["drift"], float(arrays["lapse"])
        self._switches = float(arrays["switches_per_s"]) * STEP_S
        self._belief = np.full(len(targets), 1 / len(targets))

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        scores = np.tile(self._drift, (len(slopes) // STEP, 1))
        for weight, evidence in self._evidence:
            scores += weight * evidence.update(slopes)
        beliefs = forward(self._belief, scores, self._switches)
        self._belief = beliefs[-1]
        return self._choice((1 - self._lapse) * beliefs + self._lapse / len(self._belief))
