"""The inverted encoding model (Brouwer & Heeger, 2009), for any circular feature.

The papers write B = W C with trials in columns. Here trials are rows, as in scikit-learn, and any
leading axes (subsets, shuffles, times) are solved at once.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sidelong.session.arrays import Floats, Ints

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Basis:
    """Evenly spaced channels, each |cos(π Δ / period)| ** power at a distance Δ from its centre.

    The default is Chen & Golomb's cos⁸(θ − centre). Foster et al.'s is `Basis(8, 25, 360)`.

    Parameters
    ----------
    channels : int
        The number of channels. The first is centred on 0°.
    power : float
        The exponent. A larger one makes the channels narrower.
    period_deg : float
        180 for orientations, and 360 for positions on a circle.
    """

    channels: int = 9
    power: float = 8
    period_deg: float = 180.0

    @property
    def centres_deg(self) -> Floats:
        """The angle at which each channel peaks."""
        return np.arange(self.channels) * self.period_deg / self.channels

    def __call__(self, angles_deg: Floats, shift_deg: float = 0.0) -> Floats:
        """The channels' responses, (..., channels), with their centres moved by `shift_deg`."""
        distance = np.asarray(angles_deg, float)[..., None] - self.centres_deg - shift_deg
        return np.asarray(np.abs(np.cos(np.pi * distance / self.period_deg)) ** self.power)

    def between(self, angles_deg: Floats) -> Floats:
        """The weights, (..., channels), that interpolate the channels' responses at any angle.

        The interpolation is trigonometric, so it passes through each channel's own response. For a
        `steerable` basis, it equals the response of a channel that is centred on the angle.
        """
        harmonics = np.arange(self.channels // 2 + 1)
        counts = np.where(2 * harmonics % self.channels == 0, 1, 2) / self.channels
        turn = 2j * np.pi / self.period_deg * harmonics
        waves = counts * np.exp(np.asarray(angles_deg, float)[..., None] * turn)
        return np.asarray((waves @ np.exp(-np.outer(turn, self.centres_deg))).real)

    @cached_property
    def rank(self) -> int:
        """How many of the channels are linearly independent."""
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


def fit_weights(responses: Floats, data: Floats) -> Floats:
    """The least-squares weights of the channels on the electrodes: Ŵ = B₁C₁ᵀ(C₁C₁ᵀ)⁻¹, transposed.

    `responses` is (..., trials, channels), `data` (..., trials, electrodes), and the result
    (..., channels, electrodes).
    """
    across = np.swapaxes(np.asarray(responses, float), -1, -2)
    inverse: Floats = np.linalg.pinv(across @ responses, rtol=1e-13, hermitian=True)
    return np.asarray(inverse @ (across @ data))


def invert(weights: Floats) -> Floats:
    """The matrix (..., electrodes, channels) that gives channel responses as `data @ matrix`.

    This is Ĉ₂ = (ŴᵀŴ)⁻¹ŴᵀB₂, transposed, through the pseudo-inverse of the weights.
    """
    return np.linalg.pinv(np.asarray(weights, float), rtol=_RANK_TOLERANCE)


def invert_quickly(weights: Floats) -> Floats:
    """`invert` without a singular value decomposition, for many thousands of models.

    It needs at least as many electrodes as channels. A ridge the size of rounding error stands in
    for the pseudo-inverse where the weights are singular.
    """
    across = weights.swapaxes(-1, -2)
    gram = weights @ across
    ridge = 1e-13 * np.trace(gram, axis1=-2, axis2=-1) + 1e-100
    gram += ridge[..., None, None] * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.inv(gram) @ weights).swapaxes(-1, -2)


def fit_inverse(
    basis: Basis,
    angles_deg: Floats,
    data: Floats,
    centres: int | None = None,
    labels: Ints | slice = slice(None),
) -> Floats:
    """Fit the model and invert it, so that `test @ result` gives the channels' responses.

    `angles_deg` is (trials,), `data` (..., trials, electrodes), and the result (..., electrodes,
    channels). With `centres`, the last axis holds that many evenly spaced channels from 0°, for
    which the model is refitted with the basis shifted. For subsets and shuffles, `labels` is
    (..., trials): the index into `angles_deg` that goes with each row of `data`.
    """
    centres = centres or basis.channels
    channel, steps = np.divmod(np.arange(centres) * basis.channels, centres)
    inverse = np.empty((*data.shape[:-2], data.shape[-1], centres))
    for step in np.unique(steps):
        responses = basis(angles_deg, step * basis.period_deg / (centres * basis.channels))[labels]
        shifted = invert(fit_weights(responses, data))
        inverse[..., steps == step] = shifted[..., channel[steps == step]]
    return inverse
