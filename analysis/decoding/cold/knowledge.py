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
)
from sidelong.analysis.decoding.cold.sizes import SIZES, ResponseSizes, SizePriors
from sidelong.analysis.decoding.examples import steps_of
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.signal.whitening import (
    NoiseModel,
    TrialWhitener,
    Whitener,
    whiten_trial,
)
from sidelong.session.arrays import Floats
from sidelong.session.design import Span, StimulusTag

Tags = tuple[StimulusTag, ...]

_MOST_STEPS = round(8 / STEP_S)
"""Of a longer trial, only the end is learnt from."""
_FEWEST_STEPS = 16
_MOST_REMOVED = 4
"""Before any target is known, all tags are removed from the background if there are so few."""


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What has been learnt. It never changes, so a trial can be learnt again with its label."""

    background: Background
    shapes: Shapes
    sizes: ResponseSizes = field(default_factory=ResponseSizes)
    last_target: Tags = ()
    """The likeliest target of the last trial, whose response may outlast that trial."""

    def with_background(self, slopes: Floats, tags: Tags, attended: Tags = ()) -> "Knowledge":
        """Learn the noise from EEG in which the `attended` tags may respond; by default, any."""
        attended = attended or (tags if len(tags) <= _MOST_REMOVED else ())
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
        if (key := tuple(replace(tag, phase_rad=0.0) for tag in tags)) not in self._expected:
            reader = self.shapes.reader(tags, self.background.whitener, self.background.channels)
            self._expected[key] = reader, self.sizes.priors([tag_key(tag) for tag in tags])
        return self._expected[key]

    @cached_property
    def _expected(self) -> dict[Tags, tuple[TagReader, SizePriors]]:
        return {}

    def after(self, tags: Tags, before: Floats, slopes: Floats, label: Span | None) -> "Knowledge":
        """Learn from a trial's slopes, those `before` its onset, and its last span if known."""
        known = self if self.background.stretches else self.with_background(slopes, tags)
        trial = _whitened(known.background, tags, slopes, label)
        if trial is None:
            return self.with_background(before, tags).with_background(slopes, tags)
        labels = None if label is None else np.array([t.name == label.target for t in tags], float)
        scores, likeliest = known._scores(trial, labels)
        sizes, targets = self.sizes.after([tag_key(tag) for tag in tags], scores, labels)
        target = (tags[likeliest],)
        learnt = Knowledge(known.background, known.shapes.after(trial, targets), sizes, target)
        learnt = learnt.with_background(before, tags, self.last_target + target)
        return learnt.with_background(slopes, tags, target) if known is self else learnt

    def _scores(self, trial: WhiteEeg, labels: Floats | None) -> tuple[Floats, int]:
        """A whole trial's log-likelihoods (K, S), and its likeliest target.

        The other tags are scored without that target's response. Otherwise a tag with a nearby
        frequency or a common harmonic would seem to respond while it is ignored.
        """
        reader, priors = self.expect(trial.tags)

        def scores_of(white: Floats) -> Floats:
            return np.asarray(reader.start(trial.first_step).update(white, trial.weights).sum(0))

        scores = scores_of(trial.white)
        fits = np.logaddexp.reduce(scores + np.log(priors.attended[0] + 1e-300), axis=1)
        likeliest = int((labels if labels is not None and labels.any() else fits).argmax())
        others = scores_of(self.shapes.without(trial, trial.tags[likeliest]))
        others[likeliest] = scores[likeliest]
        return others, likeliest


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

    def __init__(self, known: Knowledge, tags: Tags, lead: Floats, switches_per_s: float) -> None:
        self._known, self._tags, self._channels = known, tags, known.background.channels
        noise = NoiseModel(known.background.autocov, np.empty(0), adapt=False)
        self._whiten = TrialWhitener(noise, lead[:, self._channels], ())
        _, priors = known.expect(tags)
        self._filter, self._step = AttentionFilter(priors, switches_per_s), 0
        self._whitener: Whitener | None = None
        self._scores: SizeScores | None = None

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to (T, K)."""
        stretches = self._whiten(slopes.compress(self._channels, axis=1))
        parts = [self._update(*stretch) for stretch in stretches]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _update(self, whitener: Whitener | None, white: Floats, weights: Floats) -> Floats:
        if whitener is not self._whitener:
            self._whitener, self._scores = whitener, None
            if whitener and white.shape[1] == self._channels.sum():
                self._scores = self._known.expect(self._tags)[0].start(self._step)
            elif whitener:  # a channel is missing
                reader = self._known.shapes.reader(self._tags, whitener, self._channels)
                self._scores = reader.start(self._step)
        self._step += len(weights)
        if self._scores is None:
            return self._filter.update(np.zeros((len(weights), len(self._tags), len(SIZES))))
        return self._filter.update(self._scores.update(white, weights))
