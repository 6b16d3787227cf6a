"""Decoding any design: every kind of evidence that applies, in one forward filter.

Each kind i gives every time step a log-likelihood ℓ of each target k, and the filter adds them up:

    p_t(k) ∝ exp(Σ_i β_i·ℓ_i(k, t)) · Σ T(k | k′)·p_(t−1)(k′).

The kinds overlap, and none is an exact model. So cross-validation sets the weights β (stacking),
and evidence that did not help on held-out trials is dropped.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.optimize import minimize

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models import calibration
from sidelong.analysis.decoding.models.band_power import BandPowerEvidence
from sidelong.analysis.decoding.models.flicker import FourierEvidence
from sidelong.analysis.decoding.models.linear.evidence import LinearEvidence
from sidelong.analysis.decoding.models.protocols import EvidenceModel, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.readout import Readout, TargetOptions
from sidelong.analysis.decoding.models.stimuli import (
    FEWEST_TRIALS,
    TooFewTrialsError,
    TrainedStimuli,
    UnknownStimulusError,
)
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.signal.whitening import NoiseModel
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import NONE, Design, StimulusTag

EVIDENCE_MODELS: dict[str, type[EvidenceModel]] = {
    "fourier": FourierEvidence,
    "linear": LinearEvidence,
    "bands": BandPowerEvidence,
}
"""Every kind of evidence, by the name under which it is saved. Add a new one at the end."""

_FEWEST_IN_ALL = 8
_SEGMENT_STEPS, _MOST_SEGMENTS = 16, 24
"""Held-out trials are scored after each segment of 0.25 s, for at most 6 s."""
_SCALES = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 1.0, 1.2, 1.5])
_LEAST_WEIGHT = 0.05
"""Evidence whose weight is below this share of the largest is dropped."""
_PRIOR_SD = 0.2
"""The prior of the weights has this standard deviation. Its mean is 0.9 for the first kind of
evidence that applies, and 0 for the others."""


@dataclass(frozen=True, eq=False)
class CombinedModel:
    """The trained model."""

    stimuli: TrainedStimuli
    targets: tuple[str, ...]
    """What it chooses among. The last is `NONE`, if such trials were trained on."""
    evidence: Annotated[Mapping[str, EvidenceModel], StoredAs("{}.", EVIDENCE_MODELS)]
    weights: Annotated[Mapping[str, float], StoredAs("{}.weight")]
    """β for each item of `evidence`."""
    drift: Floats
    """What each time step adds to each target's log-likelihood, whatever the EEG."""
    lapse: float
    switches_per_s: float

    @property
    def noise(self) -> NoiseModel | None:
        """The model of the background EEG that may adapt to recent trials, if there is one."""
        models = self.evidence.values()
        return next((one.noise for one in models if isinstance(one, FourierEvidence)), None)

    def start(self, trial: TrialStart) -> "_CombinedPredictor":
        """Begin a trial."""
        return _CombinedPredictor(self, trial)


def train_combined(data: TrainingSet) -> CombinedModel:
    """Train each kind of evidence that applies, and weigh them on held-out trials."""
    examples, stimuli = data.examples, data.stimuli
    stimuli.check_frequencies(data.highest_hz)
    targets, switches_per_s = _targets(examples, data.design), data.switches_per_s()
    trainers = {name: kind.trainer(data, targets) for name, kind in EVIDENCE_MODELS.items()}
    applicable = {name: trainer for name, trainer in trainers.items() if trainer}
    labelled = [_segment_labels(item, targets) for item in examples]
    segments = max(len(labels) for _, labels in labelled)
    scores = np.zeros((len(applicable), len(examples), segments, len(targets)))
    truth = np.full((len(examples), segments), -1)
    last_targets = np.array([targets.index(item.spans[-1].target) for item in examples])
    for fold in calibration.folds(last_targets):
        models = [trainer(~fold) for trainer in applicable.values()]
        for n in calibration.tested_trials(fold):
            first, labels = labelled[n]
            truth[n, : len(labels)], stop = labels, first + len(labels)
            for own, model in zip(scores, models, strict=True):
                if model:
                    found = _segment_scores(model, examples[n], data.design, targets, stop)
                    own[n, : len(labels)] = found[first:]
    found, drift, lapse = _weigh(scores, truth, switches_per_s, NONE in targets)
    evidence, weights, every_trial = {}, {}, np.ones(len(examples), bool)
    for weight, (name, trainer) in zip(found.tolist(), applicable.items(), strict=True):
        if weight >= _LEAST_WEIGHT * found.max() and (model := trainer(every_trial)):
            evidence[name], weights[name] = model, weight
    drift = drift / _SEGMENT_STEPS
    return CombinedModel(stimuli, tuple(targets), evidence, weights, drift, lapse, switches_per_s)


def _targets(examples: Sequence[Example], design: Design) -> list[str]:
    """What the decoder will choose among, if there are enough trials to learn it.

    Codes share their response, so one that was never attended can still be recognised.
    """
    if len(examples) < _FEWEST_IN_ALL:
        raise TooFewTrialsError(
            f"Too few trials to train on: there are {len(examples)}, and the decoder needs "
            f"{_FEWEST_IN_ALL}. Record more."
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


def _segment_labels(item: Example, targets: Sequence[str]) -> tuple[int, Ints]:
    """A trial's first labelled segment, and the target's index at the end of each from there on.

    The index is -1 while attention is moving after a cue.
    """
    labels = np.full(steps_of(item.spans[-1]).stop, -1)
    for span in item.spans:
        labels[steps_of(span)] = targets.index(span.target)
    ends = np.arange(_SEGMENT_STEPS, len(labels) + _SEGMENT_STEPS, _SEGMENT_STEPS)
    first = steps_of(item.spans[0]).start // _SEGMENT_STEPS
    return first, labels[np.minimum(ends, len(labels)) - 1][first : first + _MOST_SEGMENTS]


def _segment_scores(
    model: EvidenceModel, item: Example, design: Design, targets: Sequence[str], count: int
) -> Floats:
    """A held-out trial's log-likelihoods, summed within each of its first `count` segments."""
    lead, slopes = np.split(item.slopes, [LEAD])
    try:
        evidence = model.start(TrialStart(design, item.stimulus, lead), targets)
    except UnknownStimulusError:  # the other folds lack its stimuli, so it gives no evidence
        return np.zeros((count, len(targets)))
    steps = evidence.update(slopes[: count * _SEGMENT_STEPS * STEP])
    return np.add.reduceat(steps, np.arange(count) * _SEGMENT_STEPS)


def _forward(belief: Floats, scores: Floats, switches: float) -> Floats:
    """Probabilities (steps, ..., targets) after each of these log-likelihoods (Rabiner 1989).

    `switches` is the number of switches of attention that is expected between two of them.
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
    """Each kind's weight, what a segment adds to each target whatever its EEG, and the lapse.

    `scores` are (kinds, trials, segments, targets). Only `NONE` has a drift, since the
    other targets' evidence is a ratio to it that need not be centred.
    """
    count, (trials, segments) = scores.shape[3], np.nonzero(truth >= 0)
    shares = np.bincount(trials)[trials] ** -0.75
    none, switches = np.eye(count)[-1] * with_none, switches_per_s * _SEGMENT_STEPS * STEP_S

    def log_right(values: Floats) -> Floats:
        summed = (np.tensordot(values[:-1], scores, 1) + values[-1] * none).swapaxes(0, 1)
        beliefs = _forward(np.full(count, 1 / count), summed, switches)
        return np.asarray(np.log(beliefs[segments, trials, truth[trials, segments]] + 1e-300))

    def loss(values: Floats) -> float:
        lapsed = np.logaddexp(log_right(values), np.log(0.02 / count))
        return float((values - prior) @ (values - prior) / (2 * _PRIOR_SD**2) - lapsed @ shares)

    prior = np.eye(len(scores) + 1)[0] * 0.9
    best = minimize(loss, prior, bounds=[(1e-3, 3)] * len(scores) + [(-3, 3)]).x
    scale, lapse = calibration.calibrate(
        lambda scale: log_right(scale * best), 1 / count, _SCALES, shares
    )
    return scale * best[:-1], scale * best[-1] * none, min(lapse, 0.999)


class _CombinedPredictor:
    def __init__(self, model: CombinedModel, trial: TrialStart) -> None:
        self._model, targets = model, model.targets
        tags = {tag.name: tag for tag in model.stimuli.candidates(trial.shown).values()}
        options = [tags.get(name, StimulusTag(name)) for name in targets]
        self._options = TargetOptions(options, trial.design)
        self._evidence = [
            (model.weights[name], one.start(trial, targets)) for name, one in model.evidence.items()
        ]
        self._belief = np.full(len(targets), 1 / len(targets))

    def update(self, slopes: Floats) -> Readout:
        scores = np.tile(self._model.drift, (len(slopes) // STEP, 1))
        for weight, evidence in self._evidence:
            scores += weight * evidence.update(slopes)
        beliefs = _forward(self._belief, scores, self._model.switches_per_s * STEP_S)
        self._belief = beliefs[-1]
        return self._options.readout(calibration.with_lapses(beliefs, self._model.lapse))
