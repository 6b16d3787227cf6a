"""The forward filter that accumulates the tags' evidence (see `model` for the symbols and axes).

The filter follows which tag is attended, if any, and each tag's θ on a grid. With the scale β,

    P_t(k) ∝ R_t(k)^min(β, 1) · Σ T(k | j)·P_(t−1)(j),
    R_t(k) = p(z_t | k attended, earlier z) / p(z_t | k ignored, earlier z).

T lets attention move at any time: it does not know when cues come. A scale above 1 sharpens only
the reported choice among the tags (see `among_tags`). Within the filter it would shorten the
memory, and overstate the evidence against rest, on which no scale is calibrated.

In V's eigenbasis, δ's posterior follows from the fading sums b = Σ w·z and n = Σ w. With
g = 1 / (1 + v·n), a time step is predicted as CN(v·g·b + g·m·exp(i·h·θ), 1 / w + v·g).
"""

import math
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Complexes, Floats
from sidelong.session.compiled import kernel

MEMORY_S = 0.35
"""How long δ lasts. δ also absorbs slow changes in a response's size and phase."""
_SLIPS_PER_S = 0.2
_WANDER_RAD2_PER_S = 0.2
"""How often θ is drawn afresh, as after a dropped frame that was not reported, and how fast
it diffuses."""
NONE_ODDS = 0.1
"""The prior odds that no tag is attended."""
_REST_ODDS = 1 / 3
"""The higher prior odds of that with which confidence is limited."""
_LEAST_REDRAW = 1e-12
"""Nothing is ruled out permanently, even if attention is not expected to move."""


class TagLikelihood(NamedTuple):
    """A whitened response in the eigenbasis of V, with R directions for each line."""

    axes: Complexes
    """From z to these directions, as (K, G, L, R, C)."""
    means: Complexes
    """m, as (K, G, L, R)."""
    variances: Floats
    """v, as (K, G, L, R)."""


class TagForwardFilter:
    """P(attended tag | EEG so far), by the forward pass of Rabiner (1989)."""

    def __init__(
        self, phase_prior: Floats, turns: Complexes, switches_per_s: float, step_s: float
    ) -> None:
        """`turns` are exp(−i·h·θ) as (L, P), and `step_s` is the length of a time step."""
        tags, phases = phase_prior.shape
        if turns.shape[1] != phases or not phases:
            raise ValueError("the phases do not match")
        self._phase_prior, self._turns = phase_prior.astype(float, "C"), turns.astype(complex, "C")
        self._prior = np.append(np.full(tags, 1 / tags), NONE_ODDS) / (1 + NONE_ODDS)
        redraw = -math.expm1(-switches_per_s * step_s * tags / max(1, tags - 1))
        self._rates = (
            max(redraw, _LEAST_REDRAW),
            _SLIPS_PER_S * step_s,
            math.exp(-step_s / MEMORY_S),
        )
        hops = _WANDER_RAD2_PER_S * step_s * (phases / (2 * np.pi)) ** 2
        index = np.arange(phases)
        spread = np.fft.ifft(np.exp(hops * (np.cos(2 * np.pi * index / phases) - 1))).real
        self._wander = np.maximum(spread, 0)[index[:, None] - index]
        self.restart()

    def restart(self) -> None:
        """Forget all EEG, as at a trial's onset."""
        self._attended = self._prior.copy()
        self._phases = np.repeat(self._phase_prior[:, None], 2, axis=1)
        self._likelihood: TagLikelihood | None = None

    def update(
        self, likelihood: TagLikelihood, z: Complexes, weights: Floats, scale: float
    ) -> tuple[Floats, Floats]:
        """Take the next z (T, K, L, C) and w (T,).

        Gives the probabilities (T, K + 1) that each tag is attended or that none is, and each time
        step's log-likelihood ratios (T, K) of attended to ignored.
        """
        if likelihood is not self._likelihood:
            self._change_to(likelihood)
        if z.shape != (len(weights), *self._step_shape):
            raise ValueError("the coefficients do not match the model")
        return _forward(
            np.ascontiguousarray(z, complex),
            np.ascontiguousarray(weights, float),
            *likelihood,
            self._turns,
            self._prior,
            self._phase_prior,
            self._wander,
            *self._rates,
            min(scale, 1.0),
            self._sums,
            self._counts,
            self._phases,
            self._attended,
        )

    def _change_to(self, likelihood: TagLikelihood) -> None:
        """What is known of δ holds only in one basis, so it is forgotten."""
        tags, lines = len(self._phase_prior), len(self._turns)
        shape = tags, 2, lines, likelihood.axes.shape[3]
        if any(part.shape[:4] != shape for part in likelihood):
            raise ValueError("the response does not match its lines")
        self._likelihood, self._step_shape = likelihood, (tags, lines, likelihood.axes.shape[4])
        self._sums, self._counts = np.zeros(shape, complex), np.zeros((tags, 2))


@kernel("f8[:, ::1](f8[:, ::1], f8)")
def among_tags(beliefs: Floats, scale: float) -> Floats:
    """From the filter's (T, K + 1) to each tag's probability, given that some tag is attended.

    When the person rests, the tag with the weakest response would win by elimination. So the
    probabilities are drawn towards chance, until the largest is no higher than it would be if that
    tag were the only alternative to rest.
    """
    tags = beliefs.shape[1] - 1
    choices, chance = np.empty((len(beliefs), tags)), 1 / tags
    for t in range(len(beliefs)):
        some, total, most = 0.0, 0.0, 0.0
        for k in range(tags):
            choices[t, k] = beliefs[t, k] ** max(scale, 1.0) + 1e-300
            some, total, most = (
                some + beliefs[t, k],
                total + choices[t, k],
                max(most, choices[t, k]),
            )
        some /= some + beliefs[t, tags] * _REST_ODDS / NONE_ODDS
        kept = min(1.0, some * (1 - chance) / max(most / total - chance, 1e-12))
        for k in range(tags):
            choices[t, k] = kept * choices[t, k] / total + (1 - kept) * chance
    return choices


@kernel("f8(c16[:, ::1], f8, c16[:, :, ::1], c16[:, ::1], f8[:, ::1], c16[:, ::1], f8, c16[::1])")
def _observe(
    z: Complexes,
    weight: float,
    axes: Complexes,
    means: Complexes,
    variances: Floats,
    sums: Complexes,
    count: float,
    cross: Complexes,
) -> float:
    """Score one group of one tag, and add z to `sums`.

    The log-likelihood is the result plus 2·Re Σ cross·exp(−i·h·θ), summed over the lines.
    """
    score = 0.0
    for line in range(axes.shape[0]):
        match, volume = 0j, 1.0
        for r in range(axes.shape[1]):
            seen = 0j
            for channel in range(axes.shape[2]):
                seen += axes[line, r, channel] * z[line, channel]
            gain = 1 / (1 + variances[line, r] * count)
            excess = 1 + weight * variances[line, r] * gain
            residual, mean = seen - variances[line, r] * gain * sums[line, r], gain * means[line, r]
            power = residual.real**2 + residual.imag**2 + mean.real**2 + mean.imag**2
            score -= weight / excess * power
            match += weight / excess * residual * mean.conjugate()
            volume *= excess
            sums[line, r] += weight * seen
        cross[line] = match
        score -= math.log(volume)
    return score


@kernel("f8(f8[::1], c16[::1], c16[:, ::1], f8, f8[::1])")
def _weigh_phases(
    prior: Floats, cross: Complexes, turns: Complexes, scale: float, posterior: Floats
) -> float:
    """Write θ's posterior, and give the logarithm of its normalising constant."""
    peak, total = -math.inf, 0.0
    for p in range(len(prior)):
        score = 0.0
        for line in range(len(cross)):
            score += 2 * scale * (cross[line] * turns[line, p]).real
        posterior[p], peak = score, max(peak, score)
    for p in range(len(prior)):
        posterior[p] = prior[p] * math.exp(posterior[p] - peak)
        total += posterior[p]
    for p in range(len(prior)):
        posterior[p] /= total
    return peak + math.log(total)


@kernel(
    "UniTuple(f8[:, ::1], 2)(c16[:, :, :, ::1], f8[::1], c16[:, :, :, :, ::1], c16[:, :, :, ::1],"
    " f8[:, :, :, ::1], c16[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8, f8, f8, f8,"
    " c16[:, :, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[::1])"
)
def _forward(
    z: Complexes,
    weights: Floats,
    axes: Complexes,
    means: Complexes,
    variances: Floats,
    turns: Complexes,
    prior: Floats,
    phase_prior: Floats,
    wander: Floats,
    redraw: float,
    slip: float,
    fading: float,
    scale: float,
    sums: Complexes,
    counts: Floats,
    phases: Floats,
    attended: Floats,
) -> tuple[Floats, Floats]:
    """`TagForwardFilter.update`. The last four arrays are its state, which is changed in place.

    A group that was just switched to takes over the other's θ, but has a new δ. This is the mixing
    step of an interacting-multiple-model filter (Blom & Bar-Shalom 1988).
    """
    tags, size = phase_prior.shape
    beliefs, ratios = np.empty((len(z), tags + 1)), np.empty((len(z), tags))
    moved, mixed, cross = np.empty((2, size)), np.empty(size), np.empty(len(turns), np.complex128)
    for t in range(len(z)):
        peak = 0.0
        for k in range(tags):
            for g in range(2):
                for p in range(size):
                    total = 0.0
                    for q in range(size):
                        total += wander[p, q] * phases[k, g, q]
                    moved[g, p] = (1 - slip) * total + slip * phase_prior[k, p]
            ratios[t, k] = 0.0
            for g in range(2):
                before = attended[k] if g else max(1 - attended[k], 0.0)
                drawn = redraw * (prior[k] if g else 1 - prior[k])
                stayed = before * (1 - redraw + drawn) / (before * (1 - redraw) + drawn)
                for p in range(size):
                    mixed[p] = stayed * moved[g, p] + (1 - stayed) * moved[1 - g, p]
                own, count = sums[k, g], counts[k, g] * stayed * fading
                for line in range(own.shape[0]):
                    for r in range(own.shape[1]):
                        own[line, r] *= stayed * fading
                score = scale * _observe(
                    z[t, k], weights[t], axes[k, g], means[k, g], variances[k, g], own, count, cross
                )
                score += _weigh_phases(mixed, cross, turns, scale, phases[k, g])
                counts[k, g] = count + weights[t]
                ratios[t, k] += score if g else -score
            peak = max(peak, ratios[t, k])
        total = 0.0
        for k in range(tags + 1):
            ratio = ratios[t, k] if k < tags else 0.0
            attended[k] = ((1 - redraw) * attended[k] + redraw * prior[k]) * math.exp(ratio - peak)
            total += attended[k]
        for k in range(tags + 1):
            beliefs[t, k] = attended[k] = attended[k] / total
    return beliefs, ratios
