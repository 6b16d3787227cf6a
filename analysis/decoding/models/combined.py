"""Decoding any design: every kind of evidence that applies, in one forward filter.

Cross-validation sets the weight of each kind (see `stacking`), and evidence that did not help on
held-out trials is dropped.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models import calibration
from sidelong.analysis.decoding.models.band_power import BandPowerEvidence
from sidelong.analysis.decoding.models.flicker import FourierEvidence
from sidelong.analysis.decoding.models.linear.evidence import LinearEvidence
from sidelong.analysis.decoding.models.protocols import EvidenceModel, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.readout import Readout, TargetOptions
from sidelong.analysis.decoding.models.stacking import SEGMENT_STEPS, TargetFilter, weigh
from sidelong.analysis.decoding.models.stimuli import (
    FEWEST_IN_ALL,
    FEWEST_TRIALS,
    TooFewTrialsError,
    TrainedStimuli,
    UnknownStimulusError,
)
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.signal.noise import NoiseModel
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import NONE, Design, StimulusTag

EVIDENCE_MODELS: dict[str, type[EvidenceModel]] = {
    "fourier": FourierEvidence,
    "linear": LinearEvidence,
    "bands": BandPowerEvidence,
}
"""Every kind of evidence, by the name under which it is saved. Add a new one at the end."""

_FALLBACK = "fourier"
_MOST_SEGMENTS = 48
"""Held-out trials are scored for at most 6 s."""
_LEAST_WEIGHT = 0.05
"""Evidence whose weight is below this share of the largest is dropped."""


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
    """What each time step adds to each state's log-likelihood, whatever the EEG."""
    lapse: float
    switches_per_s: float
    allows_rest: bool | None = None
    """Whether it is unsure when no tag responds, although it was not trained on such trials."""
    has_fallback: bool | None = None
    """Whether a trial may be read by its free phase alone, if the other evidence does not fit."""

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
    allows_rest = data.has_distinct_tags() and NONE not in targets
    states = _states(targets, allows_rest)
    scores = np.zeros((len(applicable), len(examples), segments, len(states)))
    truth = np.full((len(examples), segments), -1)
    last_targets = np.array([targets.index(item.spans[-1].target) for item in examples])
    # With three trials of each target, a fourth fold would train the true one on the fewest.
    for fold in calibration.folds(last_targets, 3 if np.bincount(last_targets).max() == 3 else 4):
        models = [trainer(~fold) for trainer in applicable.values()]
        for n in calibration.tested_trials(fold):
            first, labels = labelled[n]
            truth[n, : len(labels)], stop = labels, first + len(labels)
            for own, model in zip(scores, models, strict=True):
                if model:
                    found = _segment_scores(model, examples[n], data.design, states, stop)
                    own[n, : len(labels)] = found[first:]
    switches = switches_per_s * SEGMENT_STEPS * STEP_S
    forward = TargetFilter(len(targets), switches, allows_rest, _fallback(applicable))
    tested = (truth >= 0).any(axis=1)
    found, drift, lapse = weigh(scores[:, tested], truth[tested], forward, NONE in targets)
    evidence, weights, every_trial = {}, {}, np.ones(len(examples), bool)
    for weight, (name, trainer) in zip(found.tolist(), applicable.items(), strict=True):
        useful = weight >= _LEAST_WEIGHT * found.max() or name == _FALLBACK
        if useful and (model := trainer(every_trial)):
            evidence[name], weights[name] = model, weight
    return CombinedModel(
        stimuli,
        tuple(targets),
        evidence,
        weights,
        drift / SEGMENT_STEPS,
        lapse,
        switches_per_s,
        allows_rest,
        _FALLBACK in evidence,
    )


def _fallback(kinds: Collection[str]) -> Floats | None:
    """The weights that read only the evidence with a free phase, if there is any."""
    return np.array([name == _FALLBACK for name in kinds], float) if _FALLBACK in kinds else None


def _states(targets: Sequence[str], allows_rest: bool) -> list[str]:
    """What the evidence is computed for."""
    return [*targets, NONE] if allows_rest else list(targets)


def _targets(examples: Sequence[Example], design: Design) -> list[str]:
    """What the decoder will choose among, if there are enough trials to learn it.

    Codes share their response, so one that was never attended can still be recognised.
    """
    if len(examples) < FEWEST_IN_ALL:
        raise TooFewTrialsError(
            f"Too few trials to train on: there are {len(examples)}, and the decoder needs "
            f"{FEWEST_IN_ALL}. Record more."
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
    ends = np.arange(SEGMENT_STEPS, len(labels) + SEGMENT_STEPS, SEGMENT_STEPS)
    first = steps_of(item.spans[0]).start // SEGMENT_STEPS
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
    steps = evidence.update(slopes[: count * SEGMENT_STEPS * STEP])
    return np.add.reduceat(steps, np.arange(count) * SEGMENT_STEPS)


class _CombinedPredictor:
    def __init__(self, model: CombinedModel, trial: TrialStart) -> None:
        self._model, targets = model, model.targets
        tags = {tag.name: tag for tag in model.stimuli.candidates(trial.shown).values()}
        options = [tags.get(name, StimulusTag(name)) for name in targets]
        self._options = TargetOptions(options, trial.design)
        states = _states(targets, allows_rest := bool(model.allows_rest))
        self._evidence = [one.start(trial, states) for one in model.evidence.values()]
        fallback = _fallback(model.evidence) if model.has_fallback else None
        switches = model.switches_per_s * STEP_S
        weights = np.array([model.weights[name] for name in model.evidence])
        forward = TargetFilter(len(targets), switches, allows_rest, fallback)
        self._forward = forward.start(weights, model.drift)

    def update(self, slopes: Floats) -> Readout:
        scores = np.array([evidence.update(slopes) for evidence in self._evidence], float)
        found = self._forward(scores[:, None])[0]
        return self._options.readout(calibration.with_lapses(found, self._model.lapse))
