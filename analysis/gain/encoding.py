"""The inverted encoding model of Foster et al. (2021), and each electrode's selectivity.

`signal` is (epochs, electrodes, times): complex for evoked power, real for total power.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.analysis.gain.conditions import ConditionIndex, condition_names, labelled_rows
from sidelong.analysis.gain.partitions import Partitions, draw_sets, scored_power, set_power
from sidelong.analysis.gain.settings import EncodingSettings
from sidelong.analysis.methods.encoding import Basis, fit_weights, invert_quickly
from sidelong.analysis.methods.filters import PassBand, analytic_operator, apply_operator
from sidelong.analysis.pipeline.eeg.trial_eeg import (
    EpochsOrArray,
    samples_of,
    subtract_baseline,
    within,
)
from sidelong.session.arrays import Array, Complexes, Floats, Ints
from sidelong.session.errors import InputError

_BATCH_VALUES = 12_000_000
"""The number of power values that are held at once, which bounds the memory for any montage."""


def channel_responses(signal: Array, partitions: Partitions, power: float = 25) -> Floats:
    """The responses as (conditions, times, positions, channels), averaged over the partitions.

    One model for each partition and time serves all conditions:
    Ŵ = B₁C₁ᵀ(C₁C₁ᵀ)⁻¹ and Ĉ₂ = (ŴᵀŴ)⁻¹ŴᵀB₂. A position with too few `scored` epochs is NaN.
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
        # Every training set has the same factors, so their least squares are those of their mean.
        train = [set_power(part, partitions.train[:, :, at]).mean(1) for at in range(positions)]
        weights = fit_weights(basis(basis.centres_deg), np.stack(train, axis=-2))
        inverse = invert_quickly(weights)  # (partitions, times, electrodes, channels)
        for kind, place in np.ndindex(conditions, positions):
            sets, scored = partitions.test[:, kind, place], partitions.scored
            test = set_power(part, sets) if scored is None else scored_power(part, sets, scored)
            responses = (test[..., None, :] @ inverse)[..., 0, :]
            result[kind, start : start + width, place] = _mean_of_known(responses)
    return result


def _mean_of_known(values: Floats) -> Floats:
    """The mean over the first axis without NaN, or NaN if no value is known."""
    return np.asarray(np.ma.masked_invalid(values).mean(axis=0).filled(np.nan))


def centred_tuning(responses: Floats) -> Floats:
    """Centre responses, (..., positions, channels), and average them into one tuning function.

    Its channels run from an offset of −180° upwards. Positions that are NaN do not count.
    """
    count = responses.shape[-1]
    rolled = [np.roll(responses[..., at, :], count // 2 - at, axis=-1) for at in range(count)]
    return _mean_of_known(np.array(rolled))


def electrode_f(
    signal: Array,
    position: Ints,
    trial: Ints,
    rng: np.random.Generator,
    sets: int = 15,
    count: int = 500,
) -> Floats:
    """Each electrode's selectivity for position: the one-way F of its power across positions.

    Parameters
    ----------
    signal : array, shape (epochs, electrodes, times)
        An analytic signal for evoked power, or each epoch's power. Power is averaged over times.
    position : array of int, shape (epochs,)
        A number for each epoch's position.
    trial : array of int, shape (epochs,)
        A number for each epoch's trial. One trial's epochs stay in one set where possible.
    rng : numpy.random.Generator
        The source of the random partitions.
    sets : int
        The number of sets at each position. Each set's power is one observation.
    count : int
        The number of random partitions into sets.

    Returns
    -------
    array, shape (electrodes,)
        F, averaged over the partitions.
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
    error_variance = np.maximum(variances.mean(axis=0), np.finfo(float).tiny)
    return np.asarray((sets * means.var(axis=0, ddof=1) / error_variance).mean(axis=0))


def analytic_signal(
    epochs: EpochsOrArray,
    window_s: tuple[float, float] = (0.08, 0.13),
    band_hz: PassBand | None = None,
    *,
    baseline_s: tuple[float, float] = (-0.2, 0.0),
    sampling_hz: float | None = None,
    start_s: float = 0.0,
) -> Complexes:
    """Baseline-correct, filter and Hilbert-transform epochs, and keep a window of them.

    Parameters
    ----------
    epochs : mne.Epochs or array, shape (epochs, electrodes, times)
        The EEG around each bullseye, already referenced and clean. An array is in µV.
    window_s : pair of float
        The window to keep, with both ends. The whole epoch is transformed.
    band_hz : pair, optional
        The pass band, filtered as by EEGLAB's `eegfilt`: ``(4, None)`` is the paper's high-pass,
        and ``(8, 12)`` is alpha. By default there is no filter.
    baseline_s : pair of float
        The window whose mean voltage is subtracted.
    sampling_hz, start_s : float, optional
        An array's sampling rate, and the time of its first sample.

    Returns
    -------
    complex array, shape (epochs, electrodes, times)
        The analytic signal in µV, at the window's samples.
    """
    data, times_s, rate = samples_of(epochs, sampling_hz, start_s)
    data = subtract_baseline(data, times_s, baseline_s)
    picks = np.arange(len(times_s))[within(times_s, (window_s[0], window_s[1] + 0.5 / rate))]
    return apply_operator(data, analytic_operator(len(times_s), picks, rate, band_hz))


@dataclass(frozen=True)
class Reconstruction:
    """Channel responses, averaged over the partitions."""

    conditions: list[str]
    positions_deg: Floats
    responses: Floats
    """The responses, as (conditions, times, positions, channels)."""

    @property
    def ctfs(self) -> Floats:
        """The channel tuning functions from −180° upwards, as (conditions, times, channels)."""
        return centred_tuning(self.responses)


def reconstruct(
    signal: Array,
    trials: pd.DataFrame,
    *,
    partitions: int = 500,
    basis_power: float = 25,
    seed: int = 0,
) -> Reconstruction:
    """Reconstruct the bullseye's position at each time, with one model for all conditions.

    Parameters
    ----------
    signal : array, shape (epochs, electrodes, times)
        From `analytic_signal` for evoked power, or ``abs(signal) ** 2`` for total power.
    trials : pandas.DataFrame
        A row for each epoch, with ``position`` in degrees, and any of ``attend``, ``contrast``,
        ``role``, ``block`` and ``trial``.
    partitions : int
        The number of random partitions into training and test sets.
    basis_power : float
        The exponent of each channel's half sinusoid.
    seed : int
        The seed of the partitions.

    Returns
    -------
    Reconstruction
        The names of the ``conditions``, ``positions_deg``, ``responses`` as (conditions, times,
        positions, channels), and the centred ``ctfs`` as (conditions, times, channels).
    """
    if signal.ndim != 3 or len(signal) != len(trials) or "position" not in trials:
        raise InputError("Give (epochs, electrodes, times), and a position for each epoch.")
    if len(table := labelled_rows(trials.reset_index(drop=True))) < len(trials):
        raise InputError("Every row needs its position and contrast, and stimulus or fixation.")
    if partitions < 1 or basis_power < 1:
        raise InputError("partitions and basis_power must be at least 1.")
    factors, model = ConditionIndex.of(table, table), EncodingSettings(partitions=partitions)
    sets = factors.partitions(model, np.random.default_rng(seed))
    names = condition_names(factors.attends, factors.contrasts)
    responses = channel_responses(signal, sets, basis_power)
    return Reconstruction(names, factors.positions_deg, responses)
