"""The inverted encoding model of Foster et al. (2021), and each electrode's selectivity.

`signal` is (epochs, electrodes, times): complex for evoked power, real for total power.
"""

import numpy as np

from sidelong.analysis.gain.partitions import Partitions, draw_sets, set_power
from sidelong.analysis.methods.encoding import Basis, fit_weights, invert_quickly
from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError

_BATCH_VALUES = 12_000_000
"""Powers held at once, which bounds the memory whatever the montage."""


def channel_responses(signal: Array, partitions: Partitions, power: float = 25) -> Floats:
    """(conditions, times, positions, channels), averaged over the partitions.

    One model for each partition and time serves all conditions:
    Ŵ = B₁C₁ᵀ(C₁C₁ᵀ)⁻¹ and Ĉ₂ = (ŴᵀŴ)⁻¹ŴᵀB₂.
    """
    count, conditions, positions, _ = partitions.test.shape
    _, electrodes, times = signal.shape
    if electrodes < positions:
        raise InputError(
            f"A model of {positions} channels needs at least {positions} electrodes, and there "
            f"are {electrodes}."
        )
    basis = Basis(positions, power, 360)
    result = np.empty((conditions, times, positions, positions))
    width = max(1, _BATCH_VALUES // (count * positions * electrodes * (conditions + 2)))
    for start in range(0, times, width):
        part = np.ascontiguousarray(signal[..., start : start + width].swapaxes(1, 2))
        # Every training set has the same design, so their least squares are those of their mean.
        train = [set_power(part, partitions.train[:, :, at]).mean(1) for at in range(positions)]
        weights = fit_weights(basis(basis.centres_deg), np.stack(train, axis=-2))
        inverse = invert_quickly(weights)  # (partitions, times, electrodes, channels)
        for kind, place in np.ndindex(conditions, positions):
            test = set_power(part, partitions.test[:, kind, place])
            responses = (test[..., None, :] @ inverse)[..., 0, :]
            result[kind, start : start + width, place] = responses.mean(axis=0)
    return result


def centre(responses: Floats) -> Floats:
    """Channel responses, (..., positions, channels), as one tuning function from −180° up."""
    count = responses.shape[-1]
    rolled = [np.roll(responses[..., at, :], count // 2 - at, axis=-1) for at in range(count)]
    return np.asarray(np.mean(rolled, axis=0))


def electrode_f(
    signal: Array,
    position: Ints,
    trial: Ints,
    rng: np.random.Generator,
    sets: int = 15,
    count: int = 500,
) -> Floats:
    """The one-way F of each electrode's power across positions, as the mean over partitions.

    Power is averaged over the signal's times, and each of the `sets` is one observation.
    """
    cells = [np.flatnonzero(position == place) for place in np.unique(position)]
    if not (size := min(map(len, cells)) // sets):
        raise InputError(f"Too few epochs: {sets} sets need {sets} epochs at every position.")
    means, variances = np.empty((2, len(cells), count, *signal.shape[1:-1]))
    batch = max(1, _BATCH_VALUES // 8 // (sets * signal[0].size))
    for index, epochs in enumerate(cells):
        drawn = np.stack(draw_sets(epochs, trial[epochs], [size] * sets, count, rng), axis=1)
        for start in range(0, count, batch):
            power = set_power(signal, drawn[start : start + batch]).mean(axis=-1, dtype=float)
            means[index, start : start + batch] = power.mean(axis=1)
            variances[index, start : start + batch] = power.var(axis=1, ddof=1)
    within = np.maximum(variances.mean(axis=0), np.finfo(float).tiny)
    return np.asarray((sets * means.var(axis=0, ddof=1) / within).mean(axis=0))
