"""What is wrong with the channels of raw EEG: unreferenced, unfiltered, with DC offsets."""

from typing import Literal

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.channels import EegLayout

Problem = Literal["flat", "railed", "noisy", "nan"]

FLAT_UV = 0.1
"""Less than an amplifier's own noise."""
RAIL_UV = 400_000.0
"""The actiCHamp's range ends at ±409.6 mV."""
NOISY_UV, NOISY_RATIO, ALWAYS_NOISY_UV = 30.0, 5.0, 150.0
"""Noisy is over 30 µV and five times the median channel, or over 150 µV whatever the others do."""

_CLIPPED_SHARE = 0.2
_PINNED_UV = 500.0
_MAD_TO_SD = 1.4826


def channel_problems(layout: EegLayout, samples: Array) -> dict[str, Problem]:
    """The EEG and EOG channels that are unusable in a second or so of raw (samples, channels)."""
    labels = layout.named("eeg", "eog")
    if len(samples) < 16 or not labels:
        return {}
    microvolts = scaled(layout, samples, labels)
    nan = ~np.asarray(np.isfinite(microvolts).all(1))
    microvolts[nan] = 0
    low, high = microvolts.min(1, keepdims=True), microvolts.max(1, keepdims=True)
    flat = microvolts.std(1) < FLAT_UV
    at_limit = ((microvolts == low) | (microvolts == high)).mean(1) > _CLIPPED_SHARE
    peak = np.maximum(-low, high)[:, 0]
    railed = (peak >= RAIL_UV) | (at_limit & ~flat & (peak >= _PINNED_UV))

    noisy = np.zeros(len(labels), bool)
    if (alive := ~(nan | flat | railed)).any():
        # A blink can fill two thirds of the stretch, but noise is in all three.
        thirds = np.array_split(microvolts[alive], 3, axis=1)
        spread = np.min([spread_uv(local_activity(third)) for third in thirds], axis=0)
        limit = np.clip(NOISY_RATIO * np.median(spread), NOISY_UV, ALWAYS_NOISY_UV)
        noisy[alive] = spread > limit

    problems: dict[str, Problem] = {}
    for index in np.flatnonzero(noisy | ~alive):
        dead: Problem = "nan" if nan[index] else "railed" if railed[index] else "flat"
        problems[labels[index]] = "noisy" if noisy[index] else dead
    return problems


def scaled(layout: EegLayout, samples: Array, labels: list[str]) -> Floats:
    """These channels of raw samples as (channels, times) in µV."""
    columns = layout.columns(labels)
    microvolts: Floats = samples.T[columns] * np.array(layout.to_uv)[columns, None]
    return microvolts


def local_activity(microvolts: Floats) -> Floats:
    """(channels, times) without offsets, linear drift, or what most of the channels share."""
    ramp = np.linspace(-1, 1, microvolts.shape[1])
    level = microvolts - microvolts.mean(1, keepdims=True)
    level -= np.outer(level @ ramp / (ramp @ ramp), ramp)
    if len(level) >= 4:
        level -= np.median(level, axis=0)
    return np.asarray(level)


def spread_uv(microvolts: Floats) -> Floats:
    """Each channel's standard deviation by its median deviation, which a spike hardly moves."""
    deviations = np.abs(microvolts - np.median(microvolts, axis=1, keepdims=True))
    return np.asarray(_MAD_TO_SD * np.median(deviations, axis=1))


def line_uv(microvolts: Floats, hz: float, sampling_hz: float) -> Floats:
    """Each channel's amplitude at `hz`, through a one-second Hann window on the last samples."""
    count = min(microvolts.shape[1], round(sampling_hz))
    window = np.hanning(count)
    wave = window * np.exp(-2j * np.pi * hz * np.arange(count) / sampling_hz)
    return np.asarray(2 * np.abs(microvolts[:, -count:] @ wave) / window.sum())
