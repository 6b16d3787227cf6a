"""For a design with probes: where the probe is (`evoked`), and where attention is (`alpha`)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.alpha import AlphaModel, AlphaPosition, train_alpha
from sidelong.analysis.decoding.models.evoked import EvokedModel, EvokedPosition, train_evoked
from sidelong.analysis.decoding.models.protocols import Predictor, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.readout import NEAR_DEG, DecodedAngle, Readout
from sidelong.analysis.decoding.models.stimuli import TooFewTrialsError
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.methods import circular
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.estimates import TUNING_BINS

_FEWEST_TRIALS = 8


@dataclass(frozen=True, eq=False)
class PositionModel:
    """The trained model."""

    positions_deg: Floats
    """The positions that it chooses among."""
    evoked: EvokedModel
    alpha: Annotated[AlphaModel | None, StoredAs("alpha_")]

    def start(self, trial: TrialStart) -> Predictor:
        """Begin a trial."""
        return _PositionPredictor(self, trial)


def train_position(data: TrainingSet) -> PositionModel:
    """Train. Alpha is learnt from the trials that attend the probes, once there are enough.

    The model chooses among the positions that were shown, if there are 8 to 36 of them. Otherwise
    it chooses among evenly spaced ones.
    """
    examples, positions_deg = data.examples, _positions_deg(data.examples)
    if not _enough(examples):
        raise TooFewTrialsError(
            f"Too few trials to train on: there are {len(examples)} at {len(positions_deg)} "
            f"positions, and the decoder needs {_FEWEST_TRIALS} at three or more. Record more."
        )
    if not 8 <= len(positions_deg) <= TUNING_BINS:
        positions_deg = circular.centres(360.0, 72 if (positions_deg % 45).any() else 8)
    evoked = train_evoked(examples, positions_deg, data.settings)
    attending = [item for item in examples if item.spans[0].attended]
    alpha = train_alpha(attending, positions_deg, data.settings) if _enough(attending) else None
    return PositionModel(positions_deg, evoked, alpha)


def _positions_deg(examples: Sequence[Example]) -> Floats:
    return np.unique([item.spans[0].angle_deg("position") for item in examples])


def _enough(examples: Sequence[Example]) -> bool:
    return len(examples) >= _FEWEST_TRIALS and len(_positions_deg(examples)) >= 3


class _PositionPredictor:
    def __init__(self, model: PositionModel, trial: TrialStart) -> None:
        self._positions = positions = model.positions_deg
        self._errors = np.abs(wrap(positions[:, None] - positions, 360.0))
        apart = wrap(positions[:, None] - circular.centres(360.0), 360.0)
        bumps = np.exp(-0.5 * (apart / max(5.0, 120 / len(positions))) ** 2)
        self._to_tuning = bumps / bumps.sum(axis=1, keepdims=True)
        count = len(trial.design.names)
        self._to_stimuli = np.eye(count + 1)[np.rint(positions / 360 * count).astype(int) % count]
        self._evoked = EvokedPosition(model.evoked, trial, len(positions))
        self._alpha = AlphaPosition(model.alpha, trial.lead) if model.alpha else None

    def update(self, slopes: Floats) -> Readout:
        choices = self._evoked.update(slopes)
        position, confidence = self._likeliest(choices)
        angles = {"position": position}
        if self._alpha:
            angles["attended_position"] = self._likeliest(self._alpha.update(slopes))[0]
        probabilities, tuning = choices @ self._to_stimuli, choices @ self._to_tuning
        return Readout(choices, probabilities, confidence, tuning=tuning, angles=angles)

    def _likeliest(self, choices: Floats) -> tuple[DecodedAngle, Floats]:
        """The position that is likeliest to be within `NEAR_DEG`, and the chance that it is."""
        near = choices @ (self._errors <= NEAR_DEG)
        best = near.round(9).argmax(axis=1)
        confidence = near[np.arange(len(best)), best]
        sd_deg = np.sqrt(np.vecdot(choices, self._errors[best] ** 2))
        position_deg = np.where(np.isnan(confidence), np.nan, self._positions[best])
        return DecodedAngle(position_deg, sd_deg), confidence
