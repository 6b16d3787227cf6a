"""The inverted encoding model of Foster et al. (2021), and each electrode's selectivity.

`signal` is (epochs, electrodes, times): complex for evoked power, real for total power.
"""

import numpy as np

from sidelong.analysis.gain.partitions import Partitions, draw_sets, set_power
from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError

_BATCH_VALUES = 12_000_000
"""Powers held at once, which bounds the memory whatever the montage."""


def basis(channels: int = 8, power: float = 25) -> Floats:
    """|cos(Δ/2)|^power, (channels, positions): a half sinusoid that peaks at its channel."""
    angles = np.arange(channels) * 2 * np.pi / channels
    return np.asarray(np.abs(np.cos(np.subtract.outer(angles, angles) / 2)) ** power)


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
    unmix = np.linalg.pinv(basis(positions, power))
    result = np.empty((conditions, times, positions, positions))
    width = max(1, _BATCH_VALUES // (count * positions * electrodes * (conditions + 2)))
    for start in range(0, times, width):
        part = np.ascontiguousarray(signal[..., start : start + width].swapaxes(1, 2))
        # Every training set has the same design, so their least squares are those of their mean.
        train = [set_power(part, partitions.train[:, :, at]).mean(1) for at in range(positions)]
        weights = np.stack(train, axis=-1) @ unmix  # (partitions, times, electrodes, channels)
        inverse = _left_inverse(weights)
        for kind, place in np.ndindex(conditions, positions):
            test = set_power(part, partitions.test[:, kind, place])
            responses = (inverse @ test[..., None])[..., 0]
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


def _left_inverse(weights: Floats) -> Floats:
    """(ŴᵀŴ)⁻¹Ŵᵀ. A ridge at rounding level gives the pseudo-inverse where Ŵ is singular."""
    gram = weights.swapaxes(-1, -2) @ weights
    ridge = 1e-13 * np.trace(gram, axis1=-2, axis2=-1) + 1e-100
    gram += ridge[..., None, None] * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.inv(gram) @ weights.swapaxes(-1, -2))
