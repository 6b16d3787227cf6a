"""The likelihood of each target, from how well its predicted response fits the EEG.

`regression` has the model. Its whitening filter has up to 32 lags, is fitted by least squares
without the responses, and does not adapt.

If held-out trials fit far better with a delay of their own, the onsets jitter. Training then aligns
the trials, and decoding sums over the delays.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
from scipy.special import logsumexp, stdtrit

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.calibration import folds
from sidelong.analysis.decoding.models.linear import regression
from sidelong.analysis.decoding.models.linear.matching import VARIATION, TemplateMatch
from sidelong.analysis.decoding.models.linear.regression import ResponseWeights, WhitenedTrial
from sidelong.analysis.decoding.models.linear.regressors import PERIODIC, regressors
from sidelong.analysis.decoding.models.protocols import EvidenceTrainer, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.stimuli import FEWEST_IN_ALL, TrainedStimuli
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal import whitening
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, has_nan, missing_steps
from sidelong.analysis.decoding.signal.noise import lagged_covariance, without_lines
from sidelong.analysis.decoding.signal.whitening import Whitener, fill_missing_channels
from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import NONE, Shown, StimulusTag

_AHEAD = 64
"""Responses are predicted this many samples at a time."""
_MOST_SAMPLES = 12 * GRID_HZ
"""Training uses this much of a trial, from the time at which its target is first known."""
_MOST_COMPONENTS = 12
_JITTERS_MS = (4.0, 7.0, 12.0, 20.0)
"""The standard deviations of the onsets that are tried."""
_LONGEST_DELAY = 12
"""In grid samples: 47 ms."""
_JITTER_NATS, _JITTER_SHARE = 10.0, 0.2
"""To be accepted, jitter must add this much to the held-out trials' log-likelihood, and this
share of all that the response adds."""
_ALIGNMENTS = 3
_LOCKING_SAMPLES, _MOST_FOR_LOCKING, _LOCKING_P = 2 * GRID_HZ, 160, 0.002
"""Locking is tested on this much of the last so many trials, with a t-test at this level."""


@dataclass(frozen=True, eq=False)
class LinearEvidence:
    """The trained model: an `EvidenceModel` for whatever is locked to the screen."""

    stimuli: TrainedStimuli
    responses: Annotated[Mapping[str, ResponseWeights], StoredAs("{}_")]
    """For each kind of regressor, with components in place of channels."""
    components: Floats
    """(channels, components): the directions of the whitened EEG in which the responses lie."""
    noise: Floats
    """The `lagged_covariance` of the background EEG."""
    delay_prior: Floats
    """The probability of each delay around 0, in grid samples. It is [1] without jitter."""
    variation: Floats | None
    """How much the response's size and latency vary; see `matching`. Older files have none."""

    @cached_property
    def joined_weights(self) -> dict[str, Floats]:
        """For each kind, the common weights and then those of attention, on the last axis."""
        return {
            kind: np.concatenate((one.common, one.attended), axis=2, dtype=np.float32)
            for kind, one in self.responses.items()
        }

    @classmethod
    def trainer(cls, data: TrainingSet, targets: Sequence[str]) -> EvidenceTrainer:
        """It applies to every design."""
        trainer = _LinearTrainer(data.examples, data.stimuli)
        trainer.align()
        return trainer.fit

    def start(self, trial: TrialStart, targets: Sequence[str]) -> "_LinearLikelihood":
        """Begin a trial."""
        return _LinearLikelihood(self, trial, targets)


class _PredictedResponses:
    """The whitened response that a model predicts, for each target."""

    def __init__(self, model: LinearEvidence, shown: Shown, targets: Sequence[str]) -> None:
        tags = tuple(model.stimuli.candidates(shown).items())
        self._key = model, tags, tuple(shown.probes_s), tuple(targets)

    def __call__(self, first: int, count: int) -> Floats:
        """(samples, targets, components), for `count` grid samples from `first`."""
        firsts = range(first - first % _AHEAD, first + count, _AHEAD)
        whole = np.concatenate([_predict(*self._key, each) for each in firsts])
        return whole[first % _AHEAD :][:count]


@lru_cache(maxsize=64)  # most trials show the same stimuli as the one before
def _predict(
    model: LinearEvidence,
    shown: tuple[tuple[int, StimulusTag], ...],
    probes_s: tuple[float, ...],
    targets: tuple[str, ...],
    first: int,
) -> Floats:
    indices, tags = [index for index, _ in shown], [tag for _, tag in shown]
    both = sum(
        regressors(kind, tags, probes_s, first, _AHEAD) @ weights[indices]
        for kind, weights in model.joined_weights.items()
    )
    common, attended = np.split(both, 2, axis=2)
    own = np.array(targets)[:, None] == np.array([tag.name for tag in tags])
    return np.asarray(own.astype(np.float32) @ attended.swapaxes(0, 1) + common.sum(0)[:, None])


class _LinearLikelihood:
    """In one trial, each time step's log-likelihood of each target, given the EEG before it."""

    def __init__(self, model: LinearEvidence, trial: TrialStart, targets: Sequence[str]) -> None:
        self._covariance, self._components = model.noise[0, :, 0], model.components
        self._whitener = Whitener(model.noise)
        lead = trial.lead[LEAD - self._whitener.order :]
        self._past = fill_missing_channels(lead, self._covariance).astype(float)
        self._templates = _PredictedResponses(model, trial.shown, targets)
        variation = np.zeros(2) if model.variation is None else model.variation
        self._match = TemplateMatch(model.delay_prior, variation, len(targets))
        self._next = -self._match.margin
        self._ahead: Floats = np.empty((0, len(targets), self._components.shape[1]), np.float32)

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to (steps, targets)."""
        missing = missing_steps(slopes) if has_nan(slopes) else None
        if missing is not None and len(missing) > 1:
            cuts = STEP * (np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1)
            if len(cuts):
                return np.concatenate([self.update(run) for run in np.split(slopes, cuts)])
        x = np.concatenate((self._past, fill_missing_channels(slopes, self._covariance)))
        self._past = x[len(slopes) :]
        white, weights = self._whitener(x)
        if has_nan(weights):  # no channel had samples
            white, weights = np.nan_to_num(white), np.nan_to_num(weights)
        needed = len(slopes) + 2 * self._match.margin
        if (lacking := needed - len(self._ahead)) > 0:
            count = lacking + -(self._next + lacking) % _AHEAD
            self._ahead = np.concatenate((self._ahead, self._templates(self._next, count)))
            self._next += count
        templates = self._ahead[:needed]
        self._ahead = self._ahead[len(slopes) :]
        if missing is None:
            white = white.dot(self._components)
        else:  # compare only in the part of the whitened space that the other channels span
            seen = self._whitener.without(missing[0])
            white, templates = white @ seen, templates @ (self._components.T @ seen)
        return self._match.update(white, whitening.weigh_only_bursts(weights), templates)


def waveform_tells_targets(data: TrainingSet, least_sds: float) -> bool:
    """Whether held-out trials fit their own target's waveform better than the others' do.

    That needs a response that is locked to the onset, and a target that is known from then on.
    Their lead must be significant, and its mean at least `least_sds` standard deviations.
    """
    firsts = [
        replace(item, slopes=item.slopes[: LEAD + _LOCKING_SAMPLES], spans=item.spans[:1])
        for item in data.examples
        if not item.spans[0].start_s and item.spans[0].target in data.stimuli.names
    ][-_MOST_FOR_LOCKING:]
    if len(firsts) < FEWEST_IN_ALL:
        return False
    leads = _LinearTrainer(firsts, data.stimuli).held_out_leads()
    significant = stdtrit(len(leads) - 1, 1 - _LOCKING_P) / np.sqrt(len(leads))
    return bool(leads.mean() > max(significant, least_sds) * leads.std(ddof=1))


class _LinearTrainer:
    """Whitens the trials once, and then trains on any of them."""

    def __init__(self, examples: Sequence[Example], stimuli: TrainedStimuli) -> None:
        ends = (steps_of(item.spans[0]).start * STEP + _MOST_SAMPLES for item in examples)
        slopes = [item.slopes[: LEAD + end] for item, end in zip(examples, ends, strict=True)]
        self._noise = lagged_covariance(_backgrounds(examples, slopes), LEAD)
        self._stimuli, self._whitener = stimuli, Whitener(self._noise)
        self._trials = list(map(self._whitened, examples, slopes))
        self._delay_prior: Floats = np.ones(1)

    def fit(self, rows: Bools, rough: bool = False) -> LinearEvidence:
        """Train on the trials that a mask selects."""
        trials = [self._trials[n] for n in np.flatnonzero(rows)]
        found = regression.fit_responses(trials, self._stimuli, rough)
        parts = [part for one in found.values() for part in (one.common, one.attended)]
        flat = [part.reshape(-1, part.shape[2]) for part in parts]
        scatter = sum(part.T @ part / ((part**2).sum() + 1e-300) for part in flat)
        components = np.linalg.eigh(scatter)[1][:, -_MOST_COMPONENTS:]
        responses = {
            kind: ResponseWeights(one.common @ components, one.attended @ components)
            for kind, one in found.items()
        }
        variation = VARIATION * _attended_share(found)
        return LinearEvidence(
            self._stimuli, responses, components, self._noise, self._delay_prior, variation
        )

    def _whitened(self, item: Example, slopes: Floats) -> WhitenedTrial:
        white, weights = whitening.whiten_trial(self._whitener, slopes)
        indices = {tag.name: n for n, tag in self._stimuli.candidates(item.stimulus).items()}
        targets, labelled = np.full(len(weights), -1), np.zeros(len(weights), bool)
        for span in item.spans:
            targets[steps_of(span)], labelled[steps_of(span)] = indices.get(span.target, -1), True
        weights = np.repeat(whitening.weigh_only_bursts(weights) * labelled, STEP)
        return WhitenedTrial(white.astype(np.float32), weights, targets.repeat(STEP), item.stimulus)

    def held_out_leads(self) -> Floats:
        """For each trial, its target's log-likelihood less the mean of the others', in its SD."""
        leads = np.zeros(len(self._trials))
        for fold in folds(np.array([trial.targets[0] for trial in self._trials])):
            model = self.fit(~fold, rough=True)
            for n in np.flatnonzero(fold):
                trial = self._trials[n]
                shown = {i: tag.name for i, tag in self._stimuli.candidates(trial.shown).items()}
                waves = _PredictedResponses(model, trial.shown, [*shown.values()])
                templates = waves(0, len(trial.white))
                mean = templates.mean(axis=1)
                apart = templates[:, list(shown).index(trial.targets[0])] - mean
                match = np.vecdot(apart, trial.white @ model.components - mean) @ trial.weights
                leads[n] = match / np.sqrt(np.vecdot(apart, apart) @ trial.weights + 1e-300)
        return leads

    def align(self) -> None:
        """If onsets jitter, move each trial to where it best fits a model of the others.

        That model has only what the stimuli share, since a stimulus's own part would absorb the
        delays of its trials.
        """
        given, delays = self._trials, np.arange(-_LONGEST_DELAY, _LONGEST_DELAY + 1)
        labels = np.array([trial.targets[-1] for trial in given])
        priors = -0.5 * (delays * 1000 / GRID_HZ / np.array(_JITTERS_MS)[:, None]) ** 2
        priors -= logsumexp(priors, axis=1, keepdims=True)
        for _ in range(_ALIGNMENTS):
            scores = np.zeros((len(given), len(delays)))
            for fold in folds(labels, 3):
                model = self.fit(~fold, rough=True)
                for n in np.flatnonzero(fold):
                    scores[n] = self._delay_likelihoods(given[n], model)
            undelayed = scores[:, [_LONGEST_DELAY]]
            gains = (logsumexp(scores[:, None] + priors, axis=2) - undelayed).sum(axis=0)
            explained = undelayed.sum() + gains.max()
            if explained < 0 or gains.max() < _JITTER_NATS + _JITTER_SHARE * explained:
                return
            prior = priors[gains.argmax()]
            best = delays[(scores + prior).argmax(axis=1)]
            self._trials = list(map(_moved_earlier, given, best.tolist()))
            likely = np.exp(prior[prior > prior.max() - 4])
            self._delay_prior = likely / likely.sum()
            if gains.argmax() == 0:
                return

    def _delay_likelihoods(self, trial: WhitenedTrial, model: LinearEvidence) -> Floats:
        """The log-likelihood of each delay, given the trial's true target."""
        count, (targets, own) = len(trial.white), np.unique(trial.targets, return_inverse=True)
        names = [self._stimuli.names[n] if n >= 0 else NONE for n in targets]
        predict = _PredictedResponses(model, trial.shown, names)
        templates = predict(-_LONGEST_DELAY, count + 2 * _LONGEST_DELAY)
        white = trial.white @ model.components.astype(np.float32)
        rows = np.arange(count) + np.arange(2 * _LONGEST_DELAY + 1)[::-1, None]
        moved = templates[rows, own]
        return np.asarray(np.vecdot(moved, white - moved / 2) @ trial.weights)


def _attended_share(found: Mapping[str, ResponseWeights]) -> float:
    """How much of the tags' response depends on the target: near 1 if it is looked at.

    Covert attention changes the response's size only a little. If the size were free to vary by
    more than that, it would explain the effect away.
    """
    tagged = [one for kind, one in found.items() if kind != "onset"]
    attended = sum(float((one.attended**2).sum()) / len(one.attended) for one in tagged)
    common = sum(float((one.common**2).sum()) for one in tagged)
    return attended / (attended + common + 1e-300)


def _backgrounds(examples: Sequence[Example], slopes: Sequence[Floats]) -> list[Floats]:
    """The trials without their responses, which a whitening filter would learn to cancel.

    What differs between trials of one target stays, since to this model it is noise. A trial that
    is like no other loses only the sinusoids at its tags.
    """
    alike: dict[tuple[Any, ...], list[Floats]] = {}
    for item, own in zip(examples, slopes, strict=True):
        key = item.stimulus.tags, (*item.stimulus.probes_s,), *(s.target for s in item.spans)
        alike.setdefault(key, []).append(own)
    found = []
    for (tags, *_), trials in alike.items():
        length = sorted(map(len, trials))[len(trials) // 4]
        same = np.array([own[:length] for own in trials if len(own) >= length])
        if (count := len(same)) > 1:
            found += list((same - np.nan_to_num(same).mean(axis=0)) * np.sqrt(count / (count - 1)))
            continue
        rates = [tag.hz * n for tag in tags for n in range(1, PERIODIC["hz"].harmonics + 1)]
        lines_hz = np.unique(np.round([hz for hz in rates if 0 < hz < GRID_HZ / 2], 2))
        filled = np.nan_to_num(same[0])
        rest = without_lines(filled, lines_hz, np.ones((length, 1)))
        found.append(same[0] - filled + rest)
    return found


def _moved_earlier(trial: WhitenedTrial, samples: int) -> WhitenedTrial:
    """The trial with its EEG moved earlier. Samples from beyond its ends get no weight."""
    rows = np.arange(len(trial.white)) + samples
    inside = (rows >= 0) & (rows < len(rows))
    white, weights = (each.take(rows, axis=0, mode="clip") for each in (trial.white, trial.weights))
    return replace(trial, white=white, weights=weights * inside)
