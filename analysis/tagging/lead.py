"""Whether phase coherence rises before amplitude by more than a gain alone would make it.

In noise, a pure gain raises coherence first: coherence saturates, while the mean magnitude starts
slowly. Let a trial's demodulated response be g(t)·s + noise, where s scatters between trials with
the coherence ρ(t). Then

    total power,  mean |z|² = g(t)² + N(t)     does not depend on phase, and
    evoked power, |mean z|² = ρ(t)²·g(t)²      does not depend on the noise power N.

Total power less noise is therefore the gain course, whatever the phase does. `gain_surrogates`
gives the paper's two curves for that course at a constant ρ. `lead_scores` tests the same
hypothesis without a model of the noise: at a constant ρ, the two powers rise at the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import i0e, i1e, ndtr

from sidelong.session.arrays import Complexes, Floats

_TINY = 1e-12
_NOISY = 2.0
"""A trial with over this many times the median noise power is scaled down to that."""
_SHRINKAGE = 0.05
"""The share of the sites' mean noise power that is added to each, so that weights are stable."""


@dataclass(frozen=True)
class DemodulatedTrials:
    """One flicker's trials at its own frequency, and at nearby ones that hold only noise."""

    response: Complexes
    """(trials, sites, times)."""
    noise: Complexes
    """(frequencies, trials, sites, times), without what is the same in all trials."""

    @classmethod
    def of(cls, response: Complexes, neighbours: Complexes) -> Self:
        """Scale down trials with an artifact, which would rule a mean of powers.

        A trial's scale is the same at all times, so it moves no latency.
        """
        count = len(response)
        power = _power(neighbours - neighbours.mean(axis=1, keepdims=True)).mean(axis=(0, 2, 3))
        scale = np.sqrt(np.minimum(1, _NOISY * np.median(power + _TINY) / (power + _TINY)))
        response, neighbours = response * scale[:, None, None], neighbours * scale[:, None, None]
        noise = (neighbours - neighbours.mean(axis=1, keepdims=True)) * (count / (count - 1)) ** 0.5
        return cls(response, noise)

    def site_weights(self) -> Complexes:
        """The sum of sites with the best ratio of evoked response to noise: a matched filter."""
        noise = np.moveaxis(self.noise, 2, 0).reshape(self.response.shape[1], -1)
        covariance = noise @ noise.conj().T / noise.shape[1]
        ridge = (_SHRINKAGE * covariance.diagonal().real.mean() + _TINY) * np.eye(len(noise))
        weights = np.linalg.solve(covariance + ridge, self.response.mean(axis=(0, 2))).conj()
        return np.asarray(weights / (np.linalg.norm(weights) or 1))

    def summed(self, weights: Complexes) -> "DemodulatedTrials":
        """These trials with one site, the weighted sum of all."""
        return DemodulatedTrials(weights[None] @ self.response, weights[None] @ self.noise)

    def noise_power(self) -> Floats:
        """N(t), as (sites, times). On average it is no more than the response's own variance.

        Its level is the geometric mean of the frequencies', which suits a sloping spectrum.
        """
        courses = _power(self.noise).mean(axis=1, dtype=float) + _TINY
        levels = courses.mean(axis=-1, keepdims=True)
        variance = self.response.var(axis=0, ddof=1).mean(axis=-1, keepdims=True) + _TINY
        level = np.minimum(np.exp(np.log(levels).mean(axis=0)), variance)
        return np.asarray(level * (courses / levels).mean(axis=0))

    def powers(self) -> Floats:
        """Each trial's share of evoked power and of g², as (trials, 2, sites, times).

        Their means are unbiased. The first are jackknife pseudo-values, so that the spread over
        trials gives the error of both.
        """
        values, count = self.response.astype(complex), len(self.response)
        products = (values * (values.sum(axis=0) - values).conj()).real / (count - 1)
        evoked = 2 * products - products.mean(axis=0)
        own_noise = _power(self.noise) + _TINY
        shares = (own_noise / own_noise.mean(axis=(1, 3), keepdims=True)).mean(axis=0)
        noise = shares * self.noise_power().mean(axis=-1, keepdims=True)
        return np.stack([evoked, _power(values) - noise], axis=1)


def gain_surrogates(flickers: Sequence[DemodulatedTrials], trials: int) -> Floats:
    """Amplitude and coherence over `trials` trials, as (2, times), if only the gain changed.

    The surrogates have the observed gain course, and each flicker's and site's own strength, noise
    course and mean phase scatter. The result is the mean of infinitely many: both curves are means
    of a Rice distribution.
    """
    evoked, gain = np.concatenate([one.powers().mean(axis=0) for one in flickers], axis=1)
    noise = np.concatenate([one.noise_power() for one in flickers])
    strength = np.maximum(gain.mean(axis=-1, keepdims=True), _TINY)
    locking = np.clip(evoked.mean(axis=-1, keepdims=True) / strength, 0, 1)  # ρ²
    weights = 1 / (noise.mean(axis=-1) + strength[:, 0])
    signal = strength * np.maximum(weights @ gain, 0) / (weights @ strength)
    half = signal / noise / 2
    coherence_squared = locking * np.minimum(np.pi * half / 2 * (i0e(half) + i1e(half)) ** 2, 1)
    coherence = _mean_magnitude(coherence_squared, (1 - coherence_squared) / trials + _TINY)
    return np.asarray(np.mean([_mean_magnitude(signal, noise), coherence], axis=1))


def trial_powers(flickers: Sequence[DemodulatedTrials]) -> Floats:
    """Evoked power and g² of all flickers' trials at one site, as (trials, 2, times).

    Each flicker is scaled so that the noise in its powers is about the same.
    """
    parts = []
    for one in flickers:
        spread = np.sqrt(_power(one.response).mean() * one.response.var(axis=0).mean())
        parts.append(one.powers()[:, :, 0] / (spread + _TINY))
    return np.concatenate(parts)


@dataclass(frozen=True)
class RiseTemplates:
    """A rise, Φ((t − μ)/σ), for each of several latencies μ, to be matched to curves."""

    latencies_s: Floats
    rise: Floats
    """(latencies, times), each with a mean of 0 and a length of 1."""
    earlier: Floats
    """What is added to each rise when it comes a little earlier, orthogonal to it."""

    @classmethod
    def of(cls, times_s: Floats, search_s: tuple[float, float], sigma_s: float) -> Self:
        """One template for every 2 ms of `search_s` that lies within the times."""
        first, last = np.clip(search_s, times_s[0], times_s[-1])
        latencies_s = np.arange(first, last + 0.001, 0.002)
        z = (times_s - latencies_s[:, None]) / sigma_s
        rise, slope = _standardised(ndtr(z)), np.exp(-(z**2) / 2)
        return cls(latencies_s, rise, _standardised(slope - np.vecdot(slope, rise)[:, None] * rise))

    def latency_s(self, curves: Floats) -> Floats:
        """The μ of the rise that fits each of (..., times) best, by least squares."""
        return np.asarray(self.latencies_s[(curves @ self.rise.T).argmax(axis=-1)])


def lead_scores(powers: Floats, templates: RiseTemplates) -> Floats:
    """For each trial of `trial_powers`, the evidence that evoked power rises before the gain.

    One rise is fitted to both means together. Each curve then has a height h and a departure e
    towards an earlier rise, and is early by e/h. The score is e₁h₂ − e₂h₁, which has the sign of
    the difference but stays finite where nothing rises. Its mean is zero if the curves have the
    same shape, whatever that is. The scores have an SD of 1.
    """
    heights = powers.mean(axis=0) @ templates.rise.T
    best = heights.sum(axis=0).argmax()
    evoked, gain = heights[:, best]
    scores = powers @ templates.earlier[best] @ np.array([gain, -evoked])
    return np.asarray(scores / (scores.std(ddof=1) or 1))


def _power(values: Complexes) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def _mean_magnitude(signal_power: Floats, noise_power: Floats) -> Floats:
    """The mean of |signal + complex Gaussian noise|, which has a Rice distribution."""
    half = signal_power / noise_power / 2
    laguerre = (1 + 2 * half) * i0e(half) + 2 * half * i1e(half)
    return np.asarray(np.sqrt(np.pi * noise_power) / 2 * laguerre)


def _standardised(rows: Floats) -> Floats:
    rows = rows - rows.mean(axis=-1, keepdims=True)
    return np.asarray(rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + _TINY))
