"""How the size of an evoked response grows with the contrast that the screen showed.

A faint probe is weak evidence, and one trial's EEG is too noisy to show that it was faint. So the
decoder is told the contrast, and learns a Naka-Rushton function of it from held-out trials.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sidelong.session.arrays import Floats

_HALF_CONTRASTS, _EXPONENTS = np.meshgrid(np.geomspace(2, 100, 12), [1, 1.5, 2, 3])
"""The functions that are tried, each with the same prior probability."""


@dataclass(frozen=True, eq=False)
class ContrastResponse:
    """The response's size, as a share of that at the highest contrast of training."""

    contrasts: Floats
    """Rising contrasts in %. One beyond them counts as the nearest."""
    sizes: Floats
    usual_size: float
    """The mean in training. It stands in for a probe whose contrast is not stated."""

    def size(self, contrast: float) -> float:
        """The size at a contrast in %, which may be NaN."""
        if math.isnan(contrast):
            return self.usual_size
        return float(np.interp(contrast, self.contrasts, self.sizes))


def fit_contrast_response(
    contrasts: Floats, matches: Floats, energies: Floats
) -> ContrastResponse | None:
    """The posterior mean over the functions. None unless every probe has a contrast above 0.

    Each of the held-out `matches` is taken to be Gaussian. Its variance is its `energies`, and its
    mean is that times the size and an unknown positive constant.
    """
    if not (contrasts > 0).all():
        return None

    def tried(at: Floats) -> Floats:
        halves, exponents = _HALF_CONTRASTS.reshape(-1, 1), _EXPONENTS.reshape(-1, 1)
        sizes = (1 + (halves / contrasts.max()) ** exponents) / (1 + (halves / at) ** exponents)
        return np.asarray(sizes)

    sizes = tried(contrasts)
    belief = softmax(np.maximum(sizes @ matches, 0) ** 2 / (2 * sizes**2 @ energies + 1e-300))
    grid = np.geomspace(contrasts.min() / 16, contrasts.max(), 32)
    return ContrastResponse(grid, belief @ tried(grid), float(np.mean(belief @ sizes)))
