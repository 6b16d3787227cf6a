"""The inverted encoding model (Brouwer & Heeger, 2009), for any circular feature.

The papers write B = W C with trials in columns. Here trials are rows, as in scikit-learn, and any
leading axes (subsets, shuffles, times) are solved at once.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sidelong.session.arrays import Floats

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Basis:
    """Evenly spaced channels, each |cos(π Δ / period)| ** power at a distance Δ from its centre.

    The default is Chen & Golomb's cos⁸(θ − centre); Foster et al.'s is `Basis(8, 25, 360)`.
    """

    channels: int = 9
    power: float = 8
    period_deg: float = 180.0

    @property
    def centres_deg(self) -> Floats:
        """Where the channels peak, from 0."""
        return np.arange(self.channels) * self.period_deg / self.channels

    def __call__(self, angles_deg: Floats, shift_deg: float = 0.0) -> Floats:
        """The channels' responses, (..., channels), with their centres moved by `shift_deg`."""
        distance = np.asarray(angles_deg, float)[..., None] - self.centres_deg - shift_deg
        return np.asarray(np.abs(np.cos(np.pi * distance / self.period_deg)) ** self.power)

    @cached_property
    def rank(self) -> int:
        """How many of the channels are independent."""
        responses = self(np.linspace(0, self.period_deg, 8 * self.channels, endpoint=False))
        return int(np.linalg.matrix_rank(responses, rtol=_RANK_TOLERANCE))

    @property
    def steerable(self) -> bool:
        """Whether a shifted basis is a fixed rotation of this one, so that one fit gives all.

        An even power 2m holds harmonics up to m, which 2m + 1 channels sample without loss.
        """
        return self.power % 2 == 0 and self.channels > self.power

    def warn_if_deficient(self) -> None:
        """Warn if some channels are mixtures of the others."""
        if self.rank < self.channels:
            warnings.warn(
                f"{self.channels} channels at the power {self.power:g} have rank {self.rank}: "
                "their responses are not independent. Use fewer channels or a higher power.",
                stacklevel=3,
            )


def pseudo_inverse(matrix: Floats) -> Floats:
    """Moore and Penrose's, over any leading axes, with rounding error counted as zero."""
    return np.linalg.pinv(np.asarray(matrix, float), rtol=_RANK_TOLERANCE)


def fit_weights(responses: Floats, data: Floats) -> Floats:
    """Ŵ = B₁ C₁ᵀ (C₁ C₁ᵀ)⁻¹, transposed.

    `responses` is (..., trials, channels), `data` (..., trials, electrodes), and the result
    (..., channels, electrodes).
    """
    across = np.swapaxes(np.asarray(responses, float), -1, -2)
    inverse: Floats = np.linalg.pinv(across @ responses, rtol=1e-13, hermitian=True)
    return np.asarray(inverse @ (across @ data))


def invert(weights: Floats, data: Floats) -> Floats:
    """Ĉ₂ = (Ŵᵀ Ŵ)⁻¹ Ŵᵀ B₂, transposed: (..., trials, electrodes) to (..., trials, channels)."""
    return data @ pseudo_inverse(weights)
