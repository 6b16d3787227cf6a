"""Evidence of the attended side that needs no flicker: alpha, and the slow wave of a shift.

Alpha is weaker opposite the attended side. When attention arrives on a side, a negativity follows
opposite it (the N2pc, then the CDA). Both are learnt only as differences between left and right,
so the response to a cue as such says nothing.

A small forward filter over the side and the time since attention arrived there adds both to the
flicker's evidence. Each is weighted by how well it predicted held-out trials, and neither counts
during an artifact or while a channel is missing.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.compiled import kernel

WAVE_STEPS = 48
"""The wave lasts 0.75 s."""
TAPS = 135
"""The samples that a kernel reads: those of 0.5 s, and the 7 that a change in voltage takes."""
_ENERGY_STEPS = 8
"""The evidence counts less while this many time steps have over twice the expected energy."""
_ARTIFACT_ENERGY, _ARTIFACT_NATS = 16.0, 25.0
"""At this energy, a wave that has just begun is taken for an artifact, such as a blink. Its
log-probability is then lowered by this much."""


@dataclass(frozen=True, eq=False)
class LateralisationModel:
    """The trained model. What did not predict held-out trials has weights of 0."""

    spatial_filters: Annotated[Floats, StoredAs("sign_filters")]
    """(channels, filters): those of alpha, and then that of the wave."""
    kernels: Annotated[Floats, StoredAs("sign_kernels")]
    """(3, taps): the real and imaginary part of the alpha filter, and the wave's whitening."""
    alpha_weights: Annotated[Floats, StoredAs("alpha")]
    """From each alpha power and 1, over their sum, to a time step's log-odds of the right side."""
    wave: Floats
    """The whitened wave of a shift to the right, in each time step."""


class LateralisationFilter:
    """In one trial, adds alpha and the slow wave to the flicker's probability of each side.

    The flicker's likelihood is its probability divided by what its previous one predicted. So
    without further evidence, as while a channel is missing, that probability is left unchanged.
    """

    def __init__(
        self, model: LateralisationModel, lead: Floats, switches_per_s: float, trust: float
    ) -> None:
        """`trust` is the probability that the flicker carries any information."""
        (channels, count), alpha = model.spatial_filters.shape, model.alpha_weights
        shapes = model.kernels.shape, alpha.shape, model.wave.shape, lead.shape
        if shapes != ((3, TAPS), (count,), (WAVE_STEPS,), (LEAD, channels)) or not count:
            raise ValueError("The arrays of alpha and the slow wave do not fit together.")
        learnt = model.spatial_filters.T, model.kernels, alpha, model.wave
        filters, kernels, alpha, wave = (np.array(each, float, order="C") for each in learnt)
        self._learnt = filters, kernels, alpha, wave
        self._channels, self._leave = channels, -math.expm1(-switches_per_s * STEP_S)
        self._trust, self._past = trust, np.zeros((count, TAPS))
        self._past[:, -LEAD:] = filters @ lead.T
        self._belief = np.zeros((2, WAVE_STEPS + 1))  # the last age is a wave that is over
        self._belief[:, -1] = 0.5
        self._memory = np.array([0.5, 0.5, 1.0, 1.0])

    def update(self, slopes: Floats, flicker: Floats) -> Floats:
        """From (samples, channels) and the flicker's (steps, 2) to both sides' probabilities."""
        sides, slopes = np.array(flicker, float, order="C"), np.array(slopes, float, order="C")
        if slopes.shape != (STEP * len(sides), self._channels) or sides.shape[1] != 2:
            raise ValueError("The EEG does not fit the flicker's probabilities.")
        state = self._past, self._belief, self._memory
        _revise(*self._learnt, self._leave, self._trust, *state, slopes, sides)
        return sides


@kernel("f8(f8[::1], f8[::1])")
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for n in range(len(one)):
        total += one[n] * other[n]
    return total


@kernel("void(f8[:, ::1], f8[::1], f8, f8, f8, f8, b1)")
def _advance(
    belief: Floats, wave: Floats, leave: float, change: float, weight: float, odds: float,
    artifact: bool,
) -> None:  # fmt: skip
    """One time step of the forward filter over (sides, ages). It leaves the sum as it comes.

    `change` is the whitened change in voltage, and `odds` favour the right side.
    """
    totals = belief[0].sum(), belief[1].sum()
    for side in range(2):
        own, gain = belief[side], (odds if side else 1.0) / (totals[0] + totals[1])
        own[-1] = gain * (1 - leave) * (own[-1] + own[-2])
        for age in range(WAVE_STEPS - 1, -1, -1):
            arriving = (1 - leave) * own[age - 1] if age else leave * totals[1 - side]
            nats = weight * wave[age] * ((2 * side - 1) * change - wave[age] / 2)
            if artifact and age < WAVE_STEPS // 2:
                nats -= _ARTIFACT_NATS
            own[age] = gain * arriving * math.exp(nats)


@kernel(
    "void(f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8, f8, f8[:, ::1], f8[:, ::1], f8[::1],"
    "f8[:, ::1], f8[:, ::1])"
)
def _revise(
    filters: Floats, kernels: Floats, alpha_weights: Floats, wave: Floats, leave: float,
    trust: float, past: Floats, belief: Floats, memory: Floats, slopes: Floats, sides: Floats,
) -> None:  # fmt: skip
    """Replace the flicker's `sides` by those that all evidence gives.

    `past` has the spatial filters' last outputs. `memory` has the flicker's prediction for each
    side, the wave's recent energy, and whether that has been free of artifacts.
    """
    for step in range(len(sides)):
        for f in range(len(filters)):
            for n in range(TAPS - STEP):
                past[f, n] = past[f, n + STEP]
            for n in range(STEP):
                past[f, n - STEP] = _dot(filters[f], slopes[step * STEP + n])
        left = trust * sides[step, 0] + (1 - trust) / 2
        right = trust * sides[step, 1] + (1 - trust) / 2
        odds = right / left * memory[0] / memory[1]
        memory[0], memory[1] = left + leave * (right - left), right + leave * (left - right)
        change = _dot(kernels[2], past[-1])
        if math.isfinite(change):
            alpha, total = alpha_weights[-1], 1.0
            for f in range(len(filters) - 1):
                power = _dot(kernels[0], past[f]) ** 2 + _dot(kernels[1], past[f]) ** 2
                alpha, total = alpha + alpha_weights[f] * power, total + power
            energy = memory[2] = memory[2] + (min(change**2, 1e4) - memory[2]) / _ENERGY_STEPS
            weight = 2 / max(max(energy, change**2 / _ENERGY_STEPS), 2.0)
            began = memory[3] > 0 and energy > _ARTIFACT_ENERGY
            memory[3] = energy < (_ARTIFACT_ENERGY if memory[3] else 2.0)
            odds *= math.exp(weight * alpha / total)
            _advance(belief, wave, leave, change, weight, odds, began)
        else:
            _advance(belief, wave, leave, 0.0, 0.0, odds, False)
        left, right = belief[0].sum(), belief[1].sum()
        sides[step, 0], sides[step, 1] = left / (left + right), right / (left + right)
