"""Tuning functions from MNE's `Epochs` or an array in µV, already referenced and clean."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.analysis.gain.conditions import ConditionIndex, condition_names, labelled
from sidelong.analysis.gain.encoding import centre, channel_responses
from sidelong.analysis.gain.settings import EncodingSettings
from sidelong.analysis.methods.filters import PassBand, analytic_operator, apply_operator
from sidelong.analysis.pipeline.epochs import EpochsOrArray, samples_of, within
from sidelong.session.arrays import Array, Complexes, Floats
from sidelong.session.errors import InputError


def analytic_signal(
    epochs: EpochsOrArray,
    window_s: tuple[float, float] = (0.08, 0.13),
    band_hz: PassBand | None = None,
    *,
    baseline_s: tuple[float, float] = (-0.2, 0.0),
    sampling_hz: float | None = None,
    start_s: float = 0.0,
) -> Complexes:
    """(epochs, electrodes, times) at the window's samples, both ends included.

    The whole epoch is baseline-corrected, filtered as by `eegfilt` and Hilbert-transformed.
    `band_hz` is `(4, None)` for the paper's high-pass and `(8, 12)` for alpha.
    """
    data, times_s, rate = samples_of(epochs, sampling_hz, start_s)
    data = data - data[..., within(times_s, baseline_s)].mean(axis=-1, keepdims=True)
    picks = np.arange(len(times_s))[within(times_s, (window_s[0], window_s[1] + 0.5 / rate))]
    return apply_operator(data, analytic_operator(len(times_s), picks, rate, band_hz))


@dataclass(frozen=True)
class Reconstruction:
    """Channel responses, averaged over the partitions."""

    conditions: list[str]
    positions_deg: Floats
    responses: Floats
    """(conditions, times, positions, channels)."""

    @property
    def ctfs(self) -> Floats:
        """Centred from −180° up and averaged over the positions: (conditions, times, channels)."""
        return centre(self.responses)


def reconstruct(
    signal: Array,
    trials: pd.DataFrame,
    *,
    partitions: int = 500,
    basis_power: float = 25,
    seed: int = 0,
) -> Reconstruction:
    """The encoding model at each time, with one model for all conditions.

    An analytic signal gives evoked power; `abs(signal) ** 2` gives total power. `trials` has a row
    for each epoch: `position`, and any of `attend`, `contrast`, `role`, `block` and `trial`.
    """
    if signal.ndim != 3 or len(signal) != len(trials) or "position" not in trials:
        raise InputError("Give (epochs, electrodes, times), and a position for each epoch.")
    if len(table := labelled(trials.reset_index(drop=True))) < len(trials):
        raise InputError("Every row needs its position and contrast, and stimulus or fixation.")
    if partitions < 1 or basis_power < 1:
        raise InputError("partitions and basis_power must be at least 1.")
    design, model = ConditionIndex.of(table, table), EncodingSettings(partitions=partitions)
    sets = design.partitions(model, np.random.default_rng(seed))
    names = condition_names(design.attends, design.contrasts)
    return Reconstruction(names, design.positions_deg, channel_responses(signal, sets, basis_power))
