"""Decoding from Fourier coefficients, with a free phase: `tagged` stimuli, or two `gratings`.

Each time step of the whitened EEG gives coefficients at the flicker's harmonics, from which a
forward filter computes what is attended. With one stimulus on each side, `lateralisation` adds
alpha and the slow wave of a shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from sidelong.analysis.decoding.models.gratings.model import GratingModel, GratingPosterior
from sidelong.analysis.decoding.models.gratings.training import train_gratings
from sidelong.analysis.decoding.models.lateralisation.model import (
    LateralisationFilter,
    LateralisationModel,
)
from sidelong.analysis.decoding.models.lateralisation.training import train_lateralisation
from sidelong.analysis.decoding.models.linear.evidence import waveform_tells_targets
from sidelong.analysis.decoding.models.protocols import EvidenceTrainer, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.readout import DecodedAngle, Readout, TargetOptions
from sidelong.analysis.decoding.models.spectral_lines import SpectralLines
from sidelong.analysis.decoding.models.stimuli import TrainedStimuli, orientation_of
from sidelong.analysis.decoding.models.tagged.model import TagLogRatios, TagModel, TagPosterior
from sidelong.analysis.decoding.models.tagged.training import train_tags
from sidelong.analysis.decoding.signal.noise import NoiseModel, pooled_autocovariance
from sidelong.analysis.decoding.signal.whitening import TrialWhitener, Whitener
from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.compiled import kernel
from sidelong.session.design import NONE, Shown
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_CLEAR_WAVEFORM_SDS = 2.5
"""A model that reads the waveform lacks `lateralisation`. That is worth more, unless the waveform
alone decides nearly every trial."""
_SHARED_LAPSE = 0.04
"""Up to this rate, lapses are the participant's and apply to all evidence. The rest are failures of
the flicker alone, and do not weaken alpha and the slow wave."""


@dataclass(frozen=True, eq=False)
class FlickerModel:
    """The trained model, for a design that `flicker_suffices` for."""

    noise: NoiseModel
    coefficients: TagModel | GratingModel
    lateralisation: LateralisationModel | None

    @property
    def stimuli(self) -> TrainedStimuli:
        """The stimuli that it was trained on."""
        return self.coefficients.lines.stimuli

    @property
    def decodes_orientation(self) -> bool:
        """Whether it has learnt the gratings' orientations."""
        return isinstance(self.coefficients, GratingModel) and self.coefficients.bins is not None

    def start(self, trial: TrialStart) -> "_FlickerPredictor":
        """Begin a trial."""
        return _FlickerPredictor(self, trial)


@dataclass(frozen=True, eq=False)
class FourierEvidence:
    """The model of tags as an `EvidenceModel`, for designs that need other evidence too."""

    noise: NoiseModel
    tags: TagModel

    @classmethod
    def trainer(cls, data: TrainingSet, targets: Sequence[str]) -> EvidenceTrainer | None:
        """It applies if every stimulus has a frequency of its own. Distractors are left out."""
        examples = [
            replace(item, stimulus=Shown(tuple(t for t in item.stimulus.tags if t.name in targets)))
            for item in data.examples
        ]

        def train(rows: Bools) -> FourierEvidence | None:
            chosen = replace(data, examples=list(compress(examples, rows)))
            try:
                lines, noise = _lines_and_noise(chosen)
                return cls(noise, train_tags(chosen, lines, Whitener(noise.autocov), False))
            except InputError:
                return None

        return train if data.has_distinct_frequencies() else None

    def start(self, trial: TrialStart, targets: Sequence[str]) -> "_FourierLikelihood":
        """Begin a trial."""
        return _FourierLikelihood(self, trial, targets)


def flicker_suffices(data: TrainingSet) -> bool:
    """Whether a `FlickerModel` holds all the evidence that these trials have.

    It does for distinct frequencies without stated phases, if the stimuli have no places or there
    is one on each side, unless their waveform is locked to the onset. It also does for two
    gratings. Every stimulus must be a possible target, and every trial must have one.
    """
    design, spans = data.design, [span for item in data.examples for span in item.spans]
    stimuli = design.stimuli.values()
    if not data.stimuli.hz.all() or any(span.target == NONE for span in spans):
        return False
    if not design.paradigm and len(design.targets) < max(2, len(stimuli)):
        return False
    if any(stimulus.phase_deg is not None for stimulus in stimuli):
        return False
    if not data.shares_frequency():
        if data.left_and_right():
            return not waveform_tells_targets(data, _CLEAR_WAVEFORM_SDS)
        return not design.placed and not waveform_tells_targets(data, 0.0)
    feature = orientation_of(design)
    only_one_angle = any(len(span.angles_deg.get(feature, ())) == 1 for span in spans)
    return len(stimuli) == 2 and bool(feature) and (not only_one_angle or bool(design.paradigm))


def train_flicker(data: TrainingSet) -> FlickerModel:
    """Train on distinct frequencies, or else on two gratings that share one."""
    stimuli, shared = data.stimuli, data.shares_frequency()
    stimuli.check_each_is_learnable(data.examples, data.highest_hz)
    if shared and len(stimuli.tags) != 2:
        raise InputError("The trials to train on must all flicker at the same frequencies.")
    lines, noise = _lines_and_noise(data)
    given = data, lines, Whitener(noise.autocov)
    coefficients = train_gratings(*given) if shared else train_tags(*given, calibrated=True)
    lateralisation = None
    if data.settings.posterior.alpha_and_erp and (pair := data.left_and_right()):
        lateralisation = train_lateralisation(data.examples, pair[1], data.settings.settle_s)
    return FlickerModel(noise, coefficients, lateralisation)


def _lines_and_noise(data: TrainingSet) -> tuple[SpectralLines, NoiseModel]:
    settings, trials = data.settings.posterior, [item.slopes for item in data.examples]
    lines = SpectralLines.of(data.stimuli, settings.harmonics, data.highest_hz)
    lines_hz = np.unique(lines.hz[lines.readable(data.highest_hz)])
    autocov = pooled_autocovariance(trials, settings.noise_order, lines_hz)
    return lines, NoiseModel(autocov, lines_hz, settings.adapt)


class _CoefficientStream:
    """Whitens and demodulates one trial's EEG, and passes the coefficients to a posterior."""

    def __init__(
        self, posterior: TagPosterior | GratingPosterior, noise: NoiseModel, trial: TrialStart
    ) -> None:
        self._posterior, self._build_up = posterior, posterior.build_up
        self._whiten = TrialWhitener(noise, trial.lead, trial.recent_noise)
        self._demodulate = posterior.lines.demodulator(trial.shown)
        self._whitener = self._whiten.expected()  # now, so that the first estimate need not wait
        posterior.set_whitener(self._whitener)

    def update(self, slopes: Floats) -> Floats:
        """From the next (samples, channels) to the posterior's (steps, stimuli, states)."""
        parts = [self._update(*stretch) for stretch in self._whiten(slopes)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _update(self, whitener: Whitener | None, white: Floats, weights: Floats) -> Floats:
        if whitener is not self._whitener:
            self._whitener = whitener
            self._posterior.set_whitener(whitener)
        z = self._demodulate(white)
        if len(self._build_up):  # a smaller response is equivalent to the full one in more noise
            sizes, self._build_up = self._build_up[: len(z)], self._build_up[len(z) :]
            z[: len(sizes)] /= sizes[:, None, None]
            weights[: len(sizes)] *= sizes**2
        return self._posterior.update(z, weights)


class _FourierLikelihood:
    """In one trial, each time step's log-likelihood of each target, relative to that of none."""

    def __init__(self, model: FourierEvidence, trial: TrialStart, targets: Sequence[str]) -> None:
        shown = model.tags.lines.stimuli.candidates(trial.shown)
        ratios = TagLogRatios(model.tags, list(shown))
        self._stream = _CoefficientStream(ratios, model.noise, trial)
        names = np.array([tag.name for tag in shown.values()])
        self._to_targets = (names[:, None] == np.array(targets)).astype(float)

    def update(self, slopes: Floats) -> Floats:
        return np.asarray(self._stream.update(slopes)[..., 0].dot(self._to_targets))


@kernel("void(f8[:, :, :], f8[:, ::1])")
def _sum_states(belief: Floats, choices: Floats) -> None:
    for step in range(len(choices)):
        for stimulus in range(choices.shape[1]):
            total = 0.0
            for state in range(belief.shape[2]):
                total += belief[step, stimulus, state]
            choices[step, stimulus] = total


@kernel("void(f8[:, :, :], i8[::1], f8, f8, f8[:, ::1], f8[:, ::1])")
def _marginalise(
    belief: Floats, bins: Ints, lapse: float, tuning_lapse: float, choices: Floats, tuning: Floats
) -> None:
    """Spread each stimulus's probability in `choices` over its states' `bins`, and add lapses."""
    steps, stimuli, states = belief.shape
    for step in range(steps):
        for index in range(tuning.shape[1]):
            tuning[step, index] = tuning_lapse / tuning.shape[1]
        for stimulus in range(stimuli):
            if len(bins) == stimuli * states:
                own, total = belief[step, stimulus], 0.0
                for state in range(states):
                    total += own[state]
                share = (1 - tuning_lapse) * choices[step, stimulus] / total
                for state in range(states):
                    tuning[step, bins[stimulus * states + state]] += share * own[state]
            choices[step, stimulus] = (1 - lapse) * choices[step, stimulus] + lapse / stimuli


class _FlickerPredictor:
    def __init__(self, model: FlickerModel, trial: TrialStart) -> None:
        flicker, shown = model.coefficients, list(model.stimuli.candidates(trial.shown))
        tags = [model.stimuli.tags[index] for index in shown]
        self._options = TargetOptions(tags, trial.design)
        self._feature = orientation_of(trial.design)
        posterior = (
            TagPosterior(flicker, shown)
            if isinstance(flicker, TagModel)
            else GratingPosterior(flicker)
        )
        self._stream = _CoefficientStream(posterior, model.noise, trial)
        self._gratings = posterior if isinstance(posterior, GratingPosterior) else None
        left_is_first = tags[0].name in trial.design.on_side("left")
        self._left_right = slice(None, None, 1 if left_is_first else -1)
        self._lateralisation, lapse = None, flicker.lapse
        if model.lateralisation:
            lapse = min(flicker.lapse, _SHARED_LAPSE)
            trust = (1 - flicker.lapse) / (1 - lapse)
            self._lateralisation = LateralisationFilter(
                model.lateralisation, trial.lead, flicker.switches_per_s, trust
            )
        self._lapses, self._bins = (lapse, flicker.lapse), np.empty(0, np.int64)
        if isinstance(flicker, GratingModel) and flicker.bins is not None:
            bins = flicker.bins.reshape(len(tags) * posterior.states)
            self._bins = np.arange(TUNING_BINS, dtype=np.int64)[bins]  # refuses any other bin

    def update(self, slopes: Floats) -> Readout:
        belief = self._stream.update(slopes)
        choices = np.empty(belief.shape[:2])
        _sum_states(belief, choices)
        if self._lateralisation:
            revised = self._lateralisation.update(slopes, choices[:, self._left_right])
            choices[:, self._left_right] = revised
        if self._gratings:
            self._gratings.conclude(belief, choices)
        tuning = np.empty((len(belief), TUNING_BINS if len(self._bins) else 0))
        _marginalise(belief, self._bins, *self._lapses, choices, tuning)
        readout = self._options.readout(choices)
        if len(self._bins):
            readout.tuning, readout.angles[self._feature] = tuning, DecodedAngle.of(tuning, 180.0)
        return readout
