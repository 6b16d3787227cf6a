"""All that the cold start knows, how it decodes a trial, and how it learns from one."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sidelong.analysis.decoding.cold.attention import AttentionFilter
from sidelong.analysis.decoding.cold.background import Background
from sidelong.analysis.decoding.cold.protocols import (
    Shapes,
    SizeScores,
    TagReader,
    WhiteEeg,
    tag_key,
    without_phase,
)
from sidelong.analysis.decoding.cold.sharpness import Sharpness, sharpened
from sidelong.analysis.decoding.cold.sizes import SIZES, ResponseSizes, SizePriors
from sidelong.analysis.decoding.examples import steps_of
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.signal.noise import NoiseModel
from sidelong.analysis.decoding.signal.whitening import TrialWhitener, Whitener, whiten_trial
from sidelong.session.arrays import Floats
from sidelong.session.design import Span, StimulusTag

Tags = tuple[StimulusTag, ...]

_MOST_STEPS = round(8 / STEP_S)
"""Of a longer trial, only the end is learnt from."""
_FEWEST_STEPS = 16
_RAMP = np.linspace(1 / 16, 1, 16) ** 2
"""The weights of the first time steps, in which the response to the onset outweighs a tag's."""
_SETTLING = 16 * STEP
"""For so many samples after a trial's onset and end, a response is no steady sinusoid."""
_SAMPLES_A_LINE = 18
"""With so much EEG the background leaves out all tags, and otherwise only the likeliest targets.
Removing more would remove much of the noise too."""


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What has been learnt. It never changes, so a trial can be learnt again with its label."""

    background: Background
    shapes: Shapes
    switches_per_s: float
    sizes: ResponseSizes = field(default_factory=ResponseSizes)
    sharpness: Sharpness = field(default_factory=Sharpness)
    last_target: Tags = ()
    """The likeliest target of the last trial, whose response may outlast that trial."""

    def with_background(self, slopes: Floats, tags: Tags, attended: Tags = ()) -> "Knowledge":
        """Learn the noise from EEG in which the `attended` tags are the likeliest to respond."""
        intact = np.flatnonzero(np.isfinite(slopes).any(axis=1))
        slopes = slopes[intact[0] // STEP * STEP :] if len(intact) else slopes[:0]
        if len(self.shapes.lines_hz(tags)) * _SAMPLES_A_LINE <= len(slopes):
            attended = tags
        background = self.background.with_stretch(slopes, self.shapes.lines_hz(attended))
        if background is self.background:
            return self
        # An earlier filter is preferred, since one that was fitted to this EEG hides some noise.
        same = self.background.stretches and (self.background.channels == background.channels).all()
        eeg = _whitened(self.background if same else background, tags, slopes, None)
        shapes = self.shapes.with_noise(eeg, attended) if eeg else self.shapes
        return replace(self, background=background, shapes=shapes)

    def expect(self, tags: Tags) -> tuple[TagReader, SizePriors]:
        """What is needed to decode a trial with these tags. It is kept, because it takes time."""
        if (key := tuple(map(without_phase, tags))) not in self._expected:
            reader = self.shapes.reader(tags, self.background.whitener, self.background.channels)
            self._expected[key] = reader, self.sizes.priors([tag_key(tag) for tag in tags])
        return self._expected[key]

    @cached_property
    def _expected(self) -> dict[Tags, tuple[TagReader, SizePriors]]:
        return {}

    def after(self, tags: Tags, before: Floats, slopes: Floats, label: Span | None) -> "Knowledge":
        """Learn from a trial's slopes, those `before` its onset, and its last span if known."""
        steady, before = slopes[LEAD + _SETTLING :], before[_SETTLING * bool(self.last_target) :]
        known = self if self.background.stretches else self.with_background(steady, tags)
        trial = _whitened(known.background, tags, slopes, label)
        if trial is None:
            return self.with_background(before, tags).with_background(steady, tags)
        _ramp_up(trial.weights, trial.first_step)
        labels = None if label is None else np.array([t.name == label.target for t in tags], float)
        scores, likeliest, estimates = known._scores(trial, labels)
        sizes, targets = self.sizes.after([tag_key(tag) for tag in tags], scores, labels)
        sizes, target = sizes.scored(estimates, targets, label is not None), (tags[likeliest],)
        shapes = known.shapes.after(trial, targets)
        learnt = replace(known, shapes=shapes, sizes=sizes, last_target=target)
        if labels is not None and labels.any():
            mean = known.expect(tags)[1].ratios @ estimates
            learnt = replace(learnt, sharpness=self.sharpness.after(mean, likeliest))
        learnt = learnt.with_background(before, tags, self.last_target + target)
        return learnt.with_background(steady, tags, target) if known is self else learnt

    def _scores(self, trial: WhiteEeg, labels: Floats | None) -> tuple[Floats, int, Floats]:
        """A whole trial's log-likelihoods (K, S), its likeliest target, and its estimates.

        The other tags are scored without that target's response. Otherwise a tag with a nearby
        frequency or a common harmonic would seem to respond while it is ignored.
        """
        reader, priors = self.expect(trial.tags)

        def scores_of(white: Floats) -> Floats:
            return reader.start(trial.first_step).update(white, trial.weights)

        scores = (course := scores_of(trial.white)).sum(axis=0)
        fits = np.logaddexp.reduce(scores + np.log(priors.attended[0] + 1e-300), axis=1)
        likeliest = int((labels if labels is not None and labels.any() else fits).argmax())
        others = scores_of(self.shapes.without(trial, trial.tags[likeliest])).sum(axis=0)
        others[likeliest] = scores[likeliest]
        return others, likeliest, AttentionFilter(priors, self.switches_per_s).update(course)


def _ramp_up(weights: Floats, first_step: int) -> None:
    if first_step < len(_RAMP):
        weights[: len(_RAMP) - first_step] *= _RAMP[first_step : first_step + len(weights)]


def _whitened(
    background: Background, tags: Tags, slopes: Floats, label: Span | None
) -> WhiteEeg | None:
    """None if too little of the trial has all of the background's channels."""
    first, stop = 0, (len(slopes) - LEAD) // STEP
    if label:
        steps = steps_of(replace(label, stop_s=min(label.stop_s, stop * STEP_S)))
        first, stop = steps.start, steps.stop
    first = max(first, stop - _MOST_STEPS)
    if stop - first < _FEWEST_STEPS or not background.stretches:
        return None
    whitener, channels = background.whitener, background.channels
    white, weights = whiten_trial(whitener, slopes[first * STEP : LEAD + stop * STEP, channels])
    if np.count_nonzero(weights) < _FEWEST_STEPS:
        return None
    white *= np.repeat(weights > 0, STEP)[:, None]
    return WhiteEeg(tags, whitener, channels, first, white, weights)


class TargetProbabilities:
    """In one trial, the probability that each tag is the target."""

    def __init__(self, known: Knowledge, tags: Tags, lead: Floats) -> None:
        self._known, self._tags, self._channels = known, tags, known.background.channels
        noise = NoiseModel(known.background.autocov, np.empty(0), adapt=False)
        self._whiten = TrialWhitener(noise, lead[:, self._channels], ())
        _, priors = known.expect(tags)
        self._filter, self._step = AttentionFilter(priors, known.switches_per_s), 0
        self._weights = priors.ratios
        self._whitener: Whitener | None = None
        self._scores: SizeScores | None = None

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to (T, K)."""
        stretches = self._whiten(slopes.compress(self._channels, axis=1))
        parts = [self._update(*stretch) for stretch in stretches]
        mean = self._weights @ (parts[0] if len(parts) == 1 else np.concatenate(parts))
        return sharpened(mean, self._known.sharpness.exponent)

    def _update(self, whitener: Whitener | None, white: Floats, weights: Floats) -> Floats:
        if whitener is not self._whitener:
            self._whitener, self._scores = whitener, None
            if whitener and white.shape[1] == self._channels.sum():
                self._scores = self._known.expect(self._tags)[0].start(self._step)
            elif whitener:  # a channel is missing
                reader = self._known.shapes.reader(self._tags, whitener, self._channels)
                self._scores = reader.start(self._step)
        _ramp_up(weights, self._step)
        self._step += len(weights)
        if self._scores is None:
            return self._filter.update(np.zeros((len(weights), len(self._tags), len(SIZES))))
        return self._filter.update(self._scores.update(white, weights))
