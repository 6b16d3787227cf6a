"""How well each target's predicted response, its template s, fits a trial's whitened EEG:

    u(t) = (1 + a)·s(t − d) + b·s′(t − d) + ε,    ε ~ N(0, I / w).

d is the error of the trial's onset, in whole grid samples, and is summed over. a and b are small
changes in the response's size and latency. They are Gaussian, change slowly, and are integrated
out: with the fading sums m = Σ w·x·(u − s) and e = Σ w·x², where x is s or s′, each adds

    v·m² / (2·(1 + v·e)) − ½·log(1 + v·e)

to the log-likelihood, v being its variance. A wave and its slope are taken to be orthogonal. The
estimates of a and b are kept within two standard deviations. Otherwise a strong response would
bend every target's template to fit it, and a switch of attention would be followed late.
"""

import math

import numpy as np

from sidelong.analysis.decoding.signal.grid import GRID_HZ, STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.compiled import kernel

VARIATION = np.array([0.3, 0.002 * GRID_HZ])
"""The standard deviations of a, and of b in grid samples."""
MEMORY_S = 1.0
"""How long a change in size or latency lasts."""
_MOST_SDS = 2.0


class TemplateMatch:
    """In one trial, each time step's log-likelihood of each target, given the steps before it."""

    def __init__(self, delay_prior: Floats, variation: Floats, targets: int) -> None:
        """`delay_prior` has an odd length, and its middle is for d = 0."""
        if delay_prior.ndim != 1 or not len(delay_prior) % 2:
            raise ValueError("the prior of the delays must have an odd length")
        self.margin = len(delay_prior) // 2 + 1
        """The templates must begin this many samples before the EEG, and end as many after it."""
        self._delays = np.tile(delay_prior.astype(float), (targets, 1))
        self._sums = np.zeros((*self._delays.shape, 2, 2))
        self._variances = variation.astype(float).reshape(2) ** 2

    def update(self, white: Floats, weights: Floats, templates: Floats) -> Floats:
        """From u (samples, components), the steps' w and s (samples, targets, components)."""
        if templates.shape != (len(white) + 2 * self.margin, len(self._delays), white.shape[1]):
            raise ValueError("the templates do not match the EEG")
        scores = np.empty((len(weights), len(self._delays)))
        u, s = (np.ascontiguousarray(each, np.float32) for each in (white, templates))
        fading = math.exp(-STEP_S / MEMORY_S)
        _match(u, s, weights, self._variances, fading, self._delays, self._sums, scores)
        return scores


@kernel("f8(f8[::1], f8, f8, f8, f8)")
def _integrate(sums: Floats, match: float, energy: float, variance: float, fading: float) -> float:
    """Add a time step to m and e, and give what it adds to the log-likelihood."""
    e = fading * sums[1]
    before, after = 1 + variance * e, 1 + variance * (e + energy)
    limit = _MOST_SDS * before / math.sqrt(variance)
    m = min(max(fading * sums[0], -limit), limit)
    sums[0], sums[1] = m + match, e + energy
    explained: float = variance * (sums[0] ** 2 / after - m**2 / before)
    return (explained - math.log(after / before)) / 2


@kernel(
    "void(f4[:, ::1], f4[:, :, ::1], f8[:], f8[::1], f8, f8[:, ::1], f8[:, :, :, ::1], f8[:, ::1])"
)
def _match(
    white: Floats,
    templates: Floats,
    weights: Floats,
    variances: Floats,
    fading: float,
    delays: Floats,
    sums: Floats,
    scores: Floats,
) -> None:
    """Write `scores`. The posterior of the `delays` and their `sums` are changed in place."""
    count, samples = delays.shape[1], len(white) // len(weights)
    fits = np.empty(count)
    for step, w in enumerate(weights):
        for k in range(len(delays)):
            peak = -math.inf
            for d in range(count):
                match = energy = slope_match = slope_energy = 0.0
                for t in range(step * samples, (step + 1) * samples):
                    row = t + count - d
                    for c in range(white.shape[1]):
                        wave = templates[row, k, c]
                        slope = (templates[row + 1, k, c] - templates[row - 1, k, c]) / 2
                        match += wave * (white[t, c] - wave)
                        energy += wave * wave
                        slope_match += slope * (white[t, c] - wave)
                        slope_energy += slope * slope
                size, latency = sums[k, d, 0], sums[k, d, 1]
                fit = w * (match + energy / 2)
                fit += _integrate(size, w * match, w * energy, variances[0], fading)
                fit += _integrate(latency, w * slope_match, w * slope_energy, variances[1], fading)
                fits[d], peak = fit, max(peak, fit)
            total = 0.0
            for d in range(count):
                delays[k, d] = delays[k, d] * math.exp(fits[d] - peak) + 1e-200
                total += delays[k, d]
            for d in range(count):
                delays[k, d] /= total
            scores[step, k] = peak + math.log(total)
