"""From the forward filter's belief to the estimate, allowing that the flicker may have ended.

The filter assumes that both gratings flicker. If there is no response, as after their offset or
with closed eyes, it becomes sure of the side whose attention predicts the smaller one. That would
look like a shift. So the flicker may end at any moment, and the estimate is the mean over those
moments of the belief at the time, weighted by how likely each is.
"""

import math

import numpy as np

from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.compiled import kernel

_ENDS_PER_S, _RETURNS_PER_S = 0.5, 0.05
"""How often the flicker may end, which is about as often as attention may move, and come back."""
_ENDS_PER_NAT = 0.05
"""The end of a weak response could not be seen. So that the estimate does not stand still while
other evidence comes, ends are expected at most this often for each nat of the response's energy."""
_MOST_NATS = 50.0


class GratingEstimate:
    """In one trial, keeps what was believed when the flicker ended."""

    def __init__(self, state_prior: Floats, sharpness: float) -> None:
        """`sharpness` multiplies the side's log-odds."""
        self._sharpness = sharpness
        self._flickering = np.array([state_prior, state_prior], float) / 2
        self._ended = np.zeros_like(self._flickering)

    def update(self, beliefs: Floats, sides: Floats, log_ratios: Floats, energy: float) -> None:
        """Overwrite `beliefs` (T, 2, S) and `sides` (T, 2) with the estimates.

        `sides` may include other evidence than the flicker. `log_ratios` (T,) are the filter's,
        and `energy` is the mean |response|² of its likelihood.
        """
        steps = len(log_ratios)
        if beliefs.shape != (steps, *self._ended.shape) or sides.shape != (steps, 2):
            raise ValueError("The beliefs do not fit the model of two gratings.")
        chances = min(_ENDS_PER_S * STEP_S, _ENDS_PER_NAT * energy), _RETURNS_PER_S * STEP_S
        own = self._flickering, self._ended, self._sharpness, *chances
        _hold(*own, beliefs, sides, log_ratios)


@kernel("void(f8[:, ::1], f8[:, ::1], f8, f8, f8, f8[:, :, ::1], f8[:, ::1], f8[::1])")
def _hold(
    flickering: Floats, ended: Floats, sharpness: float, ends: float, returns: float,
    beliefs: Floats, sides: Floats, log_ratios: Floats,
) -> None:  # fmt: skip
    """`flickering` and `ended` are each state's probability with either, and together sum to 1."""
    for step in range(len(beliefs)):
        on, off = flickering.sum(), ended.sum()
        ratio = math.exp(min(max(log_ratios[step], -_MOST_NATS), _MOST_NATS))
        now = ((1 - ends) * on + returns * off) * ratio
        total = now + (1 - returns) * off + ends * on
        powers = sides[step, 0] ** sharpness, sides[step, 1] ** sharpness
        for side in range(2):
            belief = beliefs[step, side]
            share = now / total * powers[side] / (powers[0] + powers[1]) / belief.sum()
            for n in range(len(belief)):
                ended[side, n] = (
                    (1 - returns) * ended[side, n] + ends * flickering[side, n]
                ) / total
                flickering[side, n] = share * belief[n]
                belief[n] = flickering[side, n] + ended[side, n]
            sides[step, side] = belief.sum()
