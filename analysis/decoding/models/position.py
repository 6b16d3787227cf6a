"""For a design with probes: where the probe is (evoked response) and where attention is (alpha)."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.examples import NEAR_DEG, Example
from sidelong.analysis.decoding.models import alpha, evoked
from sidelong.analysis.decoding.models.tags import Arrays, Columns, Recent, TooFewTrialsError
from sidelong.analysis.methods import circular
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Design, Shown
from sidelong.session.estimates import TUNING_BINS

FEWEST_TRIALS = 8


def fit(examples: Sequence[Example], settings: DecoderSettings) -> dict[str, Array]:
    """Train. Alpha is learnt from the trials that attend the probes, once there are enough."""
    arrays = {
        "positions_deg": np.unique([item.spans[0].angle_deg("position") for item in examples])
    }
    if len(arrays["positions_deg"]) > TUNING_BINS or len(_places(examples)) < 8:
        arrays["positions_deg"] = circular.centres(360.0, 8 if _on_eighths(examples) else 72)
    if not _enough(examples):
        raise TooFewTrialsError(
            f"Too few trials to train on: there are {len(examples)} at {len(_places(examples))} "
            f"positions, and the decoder needs {FEWEST_TRIALS} at three or more. Record more."
        )
    arrays |= evoked.fit(examples, arrays["positions_deg"], settings)
    if _enough(attending := [item for item in examples if item.spans[0].attended]):
        arrays |= alpha.fit(attending, arrays["positions_deg"], settings)
    return arrays


def _places(examples: Sequence[Example]) -> set[float]:
    return {item.spans[0].angle_deg("position") for item in examples}


def _on_eighths(examples: Sequence[Example]) -> bool:
    return all(place % 45 == 0 for place in _places(examples))


def _enough(examples: Sequence[Example]) -> bool:
    return len(examples) >= FEWEST_TRIALS and len(_places(examples)) >= 3


class PositionTracker:
    """Follows one trial with a trained model."""

    def __init__(
        self, arrays: Arrays, design: Design, stimulus: Shown, lead: Floats, recent: Recent
    ) -> None:
        self._positions = positions = arrays["positions_deg"]
        self._errors = np.abs(wrap(positions[:, None] - positions, 360.0))
        apart = wrap(positions[:, None] - circular.centres(360.0), 360.0)
        bumps = np.exp(-0.5 * (apart / max(5.0, 120 / len(positions))) ** 2)
        self._bumps = bumps / bumps.sum(axis=1, keepdims=True)
        places = np.rint(positions / 360 * len(design.names)).astype(int) % len(design.names)
        self._named = np.eye(len(design.names) + 1)[places]
        self._evoked = evoked.EvokedTracker(arrays, stimulus, lead)
        self._alpha = alpha.AlphaTracker(arrays, lead) if "alpha_weights" in arrays else None

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        choices = self._evoked.update(slopes)
        position_deg, sd_deg, confidence = self._summary(choices)
        columns = {"position_deg": position_deg, "position_sd_deg": sd_deg}
        columns |= {"choices": choices, "confidence": confidence, "tuning": choices @ self._bumps}
        columns["probabilities"] = choices @ self._named
        if self._alpha is not None:
            position_deg, sd_deg, _ = self._summary(self._alpha.update(slopes))
            columns |= {"attended_position_deg": position_deg, "attended_position_sd_deg": sd_deg}
        return columns

    def _summary(self, choices: Floats) -> tuple[Floats, Floats, Floats]:
        """The likeliest position, its RMS error, and the chance that it is within 22.5°."""
        near = choices @ (self._errors <= NEAR_DEG)
        best = near.round(9).argmax(axis=1)
        confidence = near[np.arange(len(best)), best]
        sd_deg = np.sqrt(np.vecdot(choices, self._errors[best] ** 2))
        return np.where(np.isnan(confidence), np.nan, self._positions[best]), sd_deg, confidence
