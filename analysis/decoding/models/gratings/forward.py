"""The forward filter over two gratings' states and phases (see `model` for the symbols).

The likelihood of a time step is a product of three small tables: one in φ, one in ψ and one in
ψ − φ. A phase hops only to its neighbours. So each of the thousands of combinations needs only a
few multiplications, which run in compiled loops, in single precision.

The N = 2 S states are the last axis of every array, so that the loops use vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Complexes, Floats, Ints
from sidelong.session.compiled import kernel

_WANDER_RAD2_PER_S = 1.0
_SLIPS_PER_S = 0.02
"""How fast each phase diffuses, and how often both are drawn afresh."""
_LEAST_NATS, _FLOOR = np.float32(-40), np.float32(1e-14)
"""Floors, so that no state is ruled out permanently and no product is a slow subnormal number."""
_MOST_FACTOR_NATS = np.float32(16)
"""Three factors up to this size, times `_FLOOR`, stay within the range of single precision."""
_ZERO, _ONE, _BITS_PER_NAT = np.float32(0), np.float32(1), np.float32(1 / math.log(2))
_POWER_OF_TWO = tuple(
    np.array([1.3264727e-3, 9.671513e-3, 5.5507336e-2, 0.24022242, 0.693147], "f")
)
"""The polynomial that is closest to 2ˣ − 1 within ±½, from x⁵ down to x. Its error is 1e-7."""
_MISFIT = "The arrays of the two gratings' model do not fit together."


class GratingLikelihood(NamedTuple):
    """The terms of a log-likelihood, 2 Re(w·zᴴ·response) − w·|response|².

    It is relative to that of no response.
    """

    filters: Complexes
    """(2, L, F, C): 2 zᴴ·m is the regressors times these times the conjugate of z."""
    regressors: Floats
    """(2, F, N), in single precision like the next two."""
    turns: Complexes
    """(2, L, P): exp(i·h·φ) and exp(i·h·ψ), or 0 at a line that the grating does not drive."""
    energies: Floats
    """(P, N): |response|² at each ψ − φ."""


def phase_moves(priors: Floats, seconds: float) -> Floats:
    """(P, P, 2 sides, 6): the chances of arriving at each ψ and φ within a short time.

    They are from the same phases, from the previous and the next ψ, from the previous and the next
    φ, and by a slip from anywhere. A hop is accepted by Metropolis's rule, which keeps each side's
    prior. `priors` are (P, P, 2 sides).
    """
    hop = seconds * _WANDER_RAD2_PER_S * (len(priors) / (2 * np.pi)) ** 2 / 2
    near = np.array([np.roll(priors, by, axis) for axis in (0, 1) for by in (1, -1)])
    arrive, leave = hop * np.minimum(1, priors / near), hop * np.minimum(1, near / priors)
    slip = seconds * _SLIPS_PER_S
    chances = 1 - slip - leave.sum(axis=0), *arrive, slip * priors
    return np.ascontiguousarray(np.stack(chances, axis=-1), np.float32)


class GratingForwardFilter:
    """P(side, orientations, phases | EEG so far) (Rabiner 1989, the forward pass)."""

    def __init__(
        self, state_prior: Floats, phase_priors: Floats, moves: Floats, switches: float
    ) -> None:
        """`phase_priors` and `moves` are as in `phase_moves`.

        `switches` of side are expected between two steps.
        """
        if moves.shape != (len(moves), len(moves), 2, 6) or phase_priors.shape != moves.shape[:3]:
            raise ValueError(_MISFIT)
        self._moves, self._leave = moves.copy(), np.float32(-math.expm1(-switches))
        states = np.concatenate((state_prior, state_prior), dtype=np.float32) / 2
        phases = phase_priors.astype(np.float32).repeat(len(state_prior), axis=2)
        self._priors = states, phases * states
        self.restart()

    def restart(self) -> None:
        """Forget all EEG, as at a trial's onset."""
        self._states, self._belief = (prior.copy() for prior in self._priors)
        self._spare = np.empty_like(self._belief)

    def update(
        self, likelihood: GratingLikelihood, z: Complexes, weights: Floats, wanders: Ints
    ) -> tuple[Floats, Floats]:
        """From z (T, L, C) and w (T,) to the beliefs (T, N), and log-ratios (T,).

        A log-ratio says how much better the gratings predicted a step than no response did.
        Before each step, the phases move as many times as `wanders` (T,) says.
        """
        (steps, lines, channels), (phases, _, states) = z.shape, self._belief.shape
        size = likelihood.regressors.shape[1]
        needed = (2, lines, size, channels), (2, size, states), (2, lines, phases), (phases, states)
        shapes = tuple(terms.shape for terms in likelihood)
        if shapes != needed or not lines * size or not len(weights) == len(wanders) == steps:
            raise ValueError(_MISFIT)
        found = np.empty((steps, states)), np.empty(steps)
        given = np.ascontiguousarray(z, complex), np.ascontiguousarray(weights, float), wanders
        own = self._belief, self._spare, self._states, self._moves, self._leave
        if _forward(*own, *likelihood, *given, *found):
            self._belief, self._spare = self._spare, self._belief
        return found


@kernel("f4(f4)")
def _exp(nats: np.float32) -> np.float32:
    """The exponential, within ±80. That of NumPy would not use vector instructions."""
    bits = nats * _BITS_PER_NAT
    exponent = np.int32(bits + np.float32(127.5))
    x, (a, b, c, d, e) = bits - np.float32(np.int32(exponent - 127)), _POWER_OF_TWO
    power: np.float32 = np.int32(exponent << 23).view(np.float32)
    result: np.float32 = power * (((((a * x + b) * x + c) * x + d) * x + e) * x + _ONE)
    return result


@kernel("void(f4[:, :, ::1], f4[::1], f4[:, :, :, ::1], f4[:, :, ::1])")
def _wander(belief: Array, states: Array, moves: Array, moved: Array) -> None:
    """Let the phases move once, from `belief` into `moved`."""
    phases, half = len(belief), len(states) // 2
    for j in range(phases):
        for i in range(phases):
            for side in range(2):
                own = moves[j, i, side]
                stay, a, b, c, d, slip = own[0], own[1], own[2], own[3], own[4], own[5]
                for state in range(half):
                    n = np.uint64(side * half + state)  # unsigned, to allow vector instructions
                    hops = a * belief[j - 1, i, n] + b * belief[j + 1 - phases, i, n]
                    hops += c * belief[j, i - 1, n] + d * belief[j, i + 1 - phases, n]
                    moved[j, i, n] = stay * belief[j, i, n] + hops + slip * states[n]


@kernel("void(c16[:, :, ::1], f4[:, ::1], c8[:, ::1], c16[:, ::1], f8, f4[:, ::1], f4[:, ::1])")
def _match(
    filters: Array, regressors: Array, turns: Array, z: Array, w: float, parts: Array, table: Array
) -> None:
    """Write one grating's 2 Re(w·zᴴ·m·turn) into `table`. `parts` (2, N) is working space."""
    (lines, size, channels), (phases, count) = filters.shape, table.shape
    for line in range(lines):
        for f in range(size):
            total = 0j
            for c in range(channels):
                total += filters[line, f, c] * z[line, c].conjugate()
            real, imag = np.float32(w * total.real), np.float32(w * total.imag)
            for n in range(count):
                parts[0, n] = (parts[0, n] if f else _ZERO) + real * regressors[f, n]
                parts[1, n] = (parts[1, n] if f else _ZERO) + imag * regressors[f, n]
        for p in range(phases):
            cos, sin = turns[line, p].real, turns[line, p].imag
            for n in range(count):
                so_far = table[p, n] if line else _ZERO
                table[p, n] = so_far + cos * parts[0, n] - sin * parts[1, n]


@kernel("b1(f4[::1])")
def _to_factors(nats: Array) -> bool:
    """Replace logarithms by their exponentials, if none is too large. Says whether it did."""
    large = 0
    for n in range(len(nats)):
        large += abs(nats[n]) > _MOST_FACTOR_NATS
    if not large:
        for n in range(len(nats)):
            nats[n] = _exp(nats[n])
    return not large


@kernel("f8(f4[:, :, ::1], f4[::1], f4[:, :, ::1], b1, f4)")
def _weigh(belief: Array, states: Array, tables: Array, factors: bool, leave: np.float32) -> float:
    """Let the side switch, and multiply by the likelihood. `tables` are factors or logarithms.

    Gives the logarithm of what the likelihood was divided by, to keep it within range.
    """
    phases, count, half = len(belief), len(states), len(states) // 2
    total, peak = _ZERO, np.float32(-np.inf)
    for n in range(count):
        total, states[n] = total + states[n], 0
    keep, leave = (_ONE - leave) / total, leave / total
    for j in range(0 if factors else phases):
        for i in range(phases):
            for n in range(count):
                peak = max(peak, tables[0, i, n] + tables[1, j, n] + tables[2, j - i, n])
    for j in range(phases):
        for i in range(phases):
            for n in range(half):
                left, right = belief[j, i, n], belief[j, i, half + n]
                belief[j, i, n] = keep * left + leave * right + _FLOOR
                belief[j, i, half + n] = keep * right + leave * left + _FLOOR
            if factors:
                for n in range(count):
                    belief[j, i, n] *= tables[0, i, n] * tables[1, j, n] * tables[2, j - i, n]
                    states[n] += belief[j, i, n]
            else:
                for n in range(count):
                    nats = tables[0, i, n] + tables[1, j, n] + tables[2, j - i, n] - peak
                    belief[j, i, n] *= _exp(min(max(nats, _LEAST_NATS), _ZERO))
                    states[n] += belief[j, i, n]
    return 0.0 if factors else float(peak)


@kernel(
    "b1(f4[:, :, ::1], f4[:, :, ::1], f4[::1], f4[:, :, :, ::1], f4, c16[:, :, :, ::1],"
    "f4[:, :, ::1], c8[:, :, ::1], f4[:, ::1], c16[:, :, ::1], f8[::1], i8[::1], f8[:, ::1],"
    "f8[::1])"
)
def _forward(
    belief: Array, spare: Array, states: Array, moves: Array, leave: np.float32,
    filters: Array, regressors: Array, turns: Array, energies: Array,
    z: Array, weights: Array, wanders: Array, beliefs: Array, log_ratios: Array,
) -> bool:  # fmt: skip
    """Advance `belief` (ψ, φ, N) and `states`, its sum over the phases, and fill the last two.

    Says whether the new belief is in `spare`.
    """
    (phases, count), swapped = energies.shape, False
    tables, parts = np.empty((3, phases, count), np.float32), np.empty((2, count), np.float32)
    for step in range(len(z)):
        for _ in range(wanders[step]):
            _wander(belief, states, moves, spare)
            belief, spare, swapped = spare, belief, not swapped
        w = weights[step]
        for g in range(2):
            _match(filters[g], regressors[g], turns[g], z[step], w, parts, tables[g])
        for p in range(phases):
            for n in range(count):
                tables[2, p, n] = np.float32(-w) * energies[p, n]
        peak = _weigh(belief, states, tables, _to_factors(tables.reshape(-1)), leave)
        total = 0.0
        for n in range(count):
            total += states[n]
        for n in range(count):
            beliefs[step, n] = states[n] / total
        log_ratios[step] = peak + math.log(total)
    return swapped
