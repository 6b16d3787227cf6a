"""The `paper` decoder for flicker: Chen & Golomb's (2023) power, SVM and encoding model.

The features are each channel's power in µV² at each flicker frequency, over the last second. There
is a linear SVM for each tag, and an inverted encoding model for orientation. The decoder reads only
frequency tags, and never says that no stimulus is attended.

These choices are ours, most of them to make the method causal:

- The Gaussian band-pass filter is cut at 2.5 σ, and so delays by 312 ms.
- Trials with 30 times a channel's usual power are left out, in place of the paper's 50 µV rule.
- Power on an implausible scale is rescaled.
- A missing channel takes its usual power.
- Scores become probabilities by cross-validation.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sidelong.analysis.decoding.models.calibration import calibrate_scores, folds, to_probabilities
from sidelong.analysis.decoding.models.protocols import Predictor, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.readout import DecodedAngle, Readout, TargetOptions
from sidelong.analysis.decoding.models.stimuli import (
    FEWEST_FOR_ORIENTATION,
    TrainedStimuli,
    orientation_of,
)
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.bandpass import RunningPower
from sidelong.analysis.decoding.signal.grid import LEAD
from sidelong.analysis.methods import circular
from sidelong.analysis.methods.encoding import Basis, fit_inverse
from sidelong.session.angles import wrap
from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import NONE
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_PLAUSIBLE_UV2 = (0.01, 10.0)
"""The SVM's `C` = 1 suits power in this range. Recordings on another scale are rescaled."""
_ARTIFACT_POWER = 30.0
"""Trials with this many times a channel's usual power are left out as artifacts."""


@dataclass(frozen=True, eq=False)
class _OrientationEncoding:
    inverse: Annotated[Floats, StoredAs("encoding")]
    """(features, bins): turns power into a tuning function."""
    sd_deg: Annotated[float, StoredAs("ori_sd_deg")]
    """The RMS error on held-out trials."""


@dataclass(frozen=True, eq=False)
class PaperModel:
    """The trained model."""

    stimuli: TrainedStimuli
    fwhm_hz_and_window_s: Annotated[tuple[float, float], StoredAs("filter")]
    """The band-pass filter's width, and the time over which power is averaged."""
    svm: Floats
    """(features + 1, tags): the calibrated weights, and then the intercepts."""
    usual_power: Annotated[Floats, StoredAs("usual")]
    """Each feature's median in training."""
    lapse: float
    orientation: _OrientationEncoding | None

    @property
    def decodes_orientation(self) -> bool:
        """Whether it has learnt the target's orientation."""
        return self.orientation is not None

    def start(self, trial: TrialStart) -> Predictor:
        """Begin a trial."""
        return _PaperPredictor(self, trial)


def train_paper(data: TrainingSet) -> PaperModel:
    """Train on each trial's last window. As in the paper, trials with a shift are left out."""
    examples, own = data.examples, data.settings.paper
    if not all(tag.hz for item in examples for tag in item.stimulus.tags):
        raise InputError(
            "The `paper` decoder reads only frequency tags. Set decoder.name to posterior."
        )
    holds = [item for item in examples if len(item.spans) == 1 and item.spans[0].target != NONE]
    stimuli = TrainedStimuli.of(holds)
    stimuli.check_each_is_learnable(holds, data.highest_hz)
    widths = own.filter_fwhm_hz, own.power_window_s

    def last_power(slopes: Floats) -> Floats:
        power = RunningPower(np.unique(stimuli.hz), *widths, slopes[:LEAD])(slopes[LEAD:])
        return np.ravel(power[-1])

    features = np.array([last_power(item.slopes) for item in holds])
    if np.isnan(features).all(axis=0).any():
        raise InputError("No trial has enough intact EEG to train on. Check the electrodes.")
    usual = np.nanmedian(features, axis=0)
    features = np.where(np.isnan(features), usual, features)
    shown = np.zeros((len(holds), len(stimuli.tags)), bool)
    for row, item in zip(shown, holds, strict=True):
        row[list(stimuli.candidates(item.stimulus))] = True
    targets = np.array([item.spans[0].target for item in holds])
    truth = (targets[:, None] == np.array(stimuli.names)) & shown
    clean = (features <= _ARTIFACT_POWER * usual).all(axis=1)
    clean |= clean.mean() < 0.5
    level = float(np.median(usual))
    unit = 1.0 if _PLAUSIBLE_UV2[0] < level < _PLAUSIBLE_UV2[1] else level
    labels, scores = truth.argmax(axis=1), np.zeros(shown.shape)

    def svms(rows: Bools) -> Floats:
        def svm_of(tag: int) -> Floats:
            used = rows & clean & shown[:, tag]
            return _svm(features[used] / unit, truth[used, tag], own.svm_c)

        if len(stimuli.tags) == 2:  # one tag's attended trials are the other's ignored ones
            weights = np.outer(svm_of(0), [1, -1])
        else:
            weights = np.column_stack([svm_of(tag) for tag in range(len(stimuli.tags))])
        weights[:-1] /= unit
        return weights

    for fold in folds(labels):
        weights = svms(~fold)
        scores[fold] = features[fold] @ weights[:-1] + weights[-1]
    scores[~shown] = -np.inf
    scale, lapse = calibrate_scores(scores, labels, np.arange(len(labels)))
    angles = np.array([item.spans[0].angle_deg(orientation_of(data.design)) for item in holds])
    orientation = None
    if (rows := np.isfinite(angles) & clean).sum() >= FEWEST_FOR_ORIENTATION:
        orientation = _train_orientation(features[rows], angles[rows])
    svm = scale * svms(np.ones(len(holds), bool))
    return PaperModel(stimuli, widths, svm, usual, lapse, orientation)


def _svm(features: Floats, attended: Bools, c: float) -> Floats:
    """A linear SVM's weights, and then its intercept."""
    from sklearn.svm import SVC  # slow to import, and not needed by a process that only decodes

    if attended.all() or not attended.any():
        return np.zeros(features.shape[1] + 1)
    svm = SVC(kernel="linear", C=c, class_weight="balanced").fit(features, attended)
    return np.append(svm.coef_[0], svm.intercept_)


def fit_orientation_encoding(power: Floats, angles_deg: Floats) -> Floats:
    """The (features, bins) matrix that turns power into a tuning function.

    The basis is the paper's: nine channels of cos⁸, shifted to each bin in turn.
    """
    return fit_inverse(Basis(), angles_deg, power, TUNING_BINS)


def peak_of(tuning: Floats, period_deg: float) -> Floats:
    """The direction of each tuning function's population vector, in degrees."""
    vector = tuning @ circular.waves(circular.centres(period_deg), period_deg, 1)
    return np.arctan2(vector[:, 1], vector[:, 0]) / (2 * np.pi) * period_deg % period_deg


def _train_orientation(features: Floats, angles_deg: Floats) -> _OrientationEncoding:
    errors = np.empty(len(features))
    for fold in folds(np.rint(angles_deg / 20).astype(int)):
        inverse = fit_orientation_encoding(features[~fold], angles_deg[~fold])
        decoded = peak_of(features[fold] @ inverse, 180.0)
        errors[fold] = wrap(decoded - angles_deg[fold], 180.0)
    inverse = fit_orientation_encoding(features, angles_deg)
    return _OrientationEncoding(inverse, float(np.sqrt(np.mean(errors**2))))


class _PaperPredictor:
    def __init__(self, model: PaperModel, trial: TrialStart) -> None:
        stimuli, shown = model.stimuli, list(model.stimuli.candidates(trial.shown))
        self._model, self._svm = model, model.svm[:, shown]
        self._options = TargetOptions([stimuli.tags[index] for index in shown], trial.design)
        self._feature = orientation_of(trial.design)
        self._power = RunningPower(np.unique(stimuli.hz), *model.fwhm_hz_and_window_s, trial.lead)

    def update(self, slopes: Floats) -> Readout:
        power, model = self._power(slopes), self._model
        features = power.reshape(len(power), -1)
        features = np.where(np.isnan(features), model.usual_power, features)
        scores = features @ self._svm[:-1] + self._svm[-1]
        readout = self._options.readout(to_probabilities(scores, model.lapse))
        if model.orientation:
            readout.tuning = features @ model.orientation.inverse
            sd_deg = np.full(len(power), model.orientation.sd_deg)
            readout.angles[self._feature] = DecodedAngle(peak_of(readout.tuning, 180.0), sd_deg)
        return readout
