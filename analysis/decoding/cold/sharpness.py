"""The exponent that makes the cold start's probabilities as sure as its record warrants.

A mean over the ratios is too unsure, so without labels the exponent is above 1. Labelled trials
show which exponent would have been best. It never changes which target is the likeliest.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from sidelong.session.arrays import Floats

_WITHOUT_LABELS = 1.4
"""Chosen on three people of ssvep-leds."""
_EXPONENTS = np.geomspace(0.25, 4, 17)
_LOG_PRIOR = -((np.log(_EXPONENTS) / 0.4) ** 2) / 2
_TRIAL_WEIGHT = 2.0
"""A trial's estimates count as so many independent ones."""
_LEAST_PROBABILITY = 0.005
_KEPT = 0.98
"""The share of the evidence from earlier trials that outlasts one more."""


def sharpened(probabilities: Floats, exponent: Floats | float) -> Floats:
    """Raise probabilities to a power, and make them sum to 1 along the last axis again."""
    odds: Floats = probabilities**exponent
    return odds / np.add.reduce(odds, axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Sharpness:
    """The exponent to use, and each exponent's log score on the labelled trials so far."""

    exponent: float = _WITHOUT_LABELS
    scores: Floats = field(default_factory=lambda: np.zeros(len(_EXPONENTS)))

    def after(self, probabilities: Floats, target: int) -> "Sharpness":
        """Learn from a labelled trial's probabilities (T, K), as they were before sharpening."""
        right = sharpened(probabilities, _EXPONENTS[:, None, None])[..., target]
        scores = _KEPT * self.scores + _TRIAL_WEIGHT * np.log(right + _LEAST_PROBABILITY).mean(1)
        return Sharpness(float(np.exp(softmax(scores + _LOG_PRIOR) @ np.log(_EXPONENTS))), scores)
