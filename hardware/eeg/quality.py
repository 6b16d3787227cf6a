"""Finds bad channels in raw EEG, which is unreferenced, unfiltered and has DC offsets."""

from typing import Literal

import numpy as np

from sidelong.session.arrays import Array, Bools, Floats
from sidelong.session.storage.channels import EegChannels

ChannelProblem = Literal["flat", "railed", "noisy", "nan"]

FLAT_UV = 0.1
"""A channel with a smaller standard deviation is flat: an amplifier's own noise is larger."""
RAIL_UV = 400_000.0
"""The actiCHamp's range ends at ±409.6 mV."""
NOISY_UV, NOISY_RATIO, ALWAYS_NOISY_UV = 30.0, 5.0, 150.0
"""A channel is noisy if its standard deviation is over 30 µV and five times the median channel's,
or if it is over 150 µV.
"""
MAINS_UV = 20.0
"""A larger amplitude at the mains frequency, after re-referencing, is too much."""
PLAUSIBLE_UV = (0.2, 1000.0)
"""If the typical channel's standard deviation is outside this range, the unit is in doubt."""
JUDGED_S = 2.0
"""How much EEG is judged before a session."""
MIN_REFERENCED = 4
"""Fewer channels than this are not re-referenced."""

_MIN_SAMPLES = 16
_CLIPPED_FRACTION = 0.2
_CLIPPED_MIN_UV = 500.0
_MAD_TO_SD = 1.4826


def channel_problems(layout: EegChannels, samples: Array) -> dict[str, ChannelProblem]:
    """The unusable EEG and EOG channels, by label, in about 1 s of raw (samples, channels)."""
    labels, problems = layout.named("eeg", "eog"), dead_channels(layout, samples)
    if len(samples) >= _MIN_SAMPLES and (usable := [one for one in labels if one not in problems]):
        microvolts = to_microvolts(layout, samples, usable)
        sd_uv = noise_uv(local_activity(microvolts, np.isin(usable, layout.named("eog"))))
        limit = noise_limit_uv(sd_uv)
        problems |= {usable[index]: "noisy" for index in np.flatnonzero(sd_uv > limit)}
    return {label: problems[label] for label in labels if label in problems}


def dead_channels(layout: EegChannels, samples: Array) -> dict[str, ChannelProblem]:
    """As `channel_problems`, without the noisy channels, which take far longer to find."""
    labels = layout.named("eeg", "eog")
    if len(samples) < _MIN_SAMPLES or not labels:
        return {}
    microvolts = to_microvolts(layout, samples, labels)
    nan = ~np.asarray(np.isfinite(microvolts).all(1))
    microvolts[nan] = 0
    low, high = microvolts.min(1, keepdims=True), microvolts.max(1, keepdims=True)
    flat = microvolts.std(1) < FLAT_UV
    at_limit = ((microvolts == low) | (microvolts == high)).mean(1) > _CLIPPED_FRACTION
    peak = np.maximum(-low, high)[:, 0]
    railed = (peak >= RAIL_UV) | (at_limit & ~flat & (peak >= _CLIPPED_MIN_UV))
    return {
        labels[index]: "nan" if nan[index] else "railed" if railed[index] else "flat"
        for index in np.flatnonzero(nan | flat | railed)
    }


def to_microvolts(layout: EegChannels, samples: Array, labels: list[str]) -> Floats:
    """Pick channels from raw (samples, channels), and return them as (channels, times) in µV."""
    columns = layout.columns(labels)
    microvolts: Floats = samples.T[columns] * np.array(layout.to_uv)[columns, None]
    return microvolts


def local_activity(microvolts: Floats, eog: Bools | None = None) -> Floats:
    """Remove each channel's offset and linear drift from (channels, times), and re-reference."""
    return referenced(without_drift(microvolts), eog)


def referenced(level: Floats, eog: Bools | None = None) -> Floats:
    """Subtract the median over channels from (channels, times), if there are enough of them.

    An `eog` channel may be bipolar, and so lack what the others share. It is only re-referenced if
    that makes it quieter.
    """
    if len(level) < MIN_REFERENCED:
        return level
    local: Floats = level - np.median(level, axis=0)
    if eog is not None:
        bipolar = eog & (np.vecdot(level, level) < np.vecdot(local, local))
        local[bipolar] = level[bipolar]
    return local


def without_drift(microvolts: Floats) -> Floats:
    """Subtract its least-squares line from each row of (channels, times)."""
    ramp = np.linspace(-1, 1, microvolts.shape[1])
    level = microvolts - microvolts.mean(1, keepdims=True)
    return np.asarray(level - np.outer(level @ ramp / (ramp @ ramp), ramp))


def noise_uv(activity: Floats) -> Floats:
    """Each channel's robust standard deviation in the quietest third of (channels, times).

    A blink can fill two thirds of a second, but noise is in all three.
    """
    thirds = np.array_split(activity, 3, axis=1)
    return np.asarray(np.min([robust_sd_uv(without_drift(third)) for third in thirds], axis=0))


def noise_limit_uv(sd_uv: Floats) -> float:
    """The `noise_uv` above which one of these channels is noisy."""
    return float(np.clip(NOISY_RATIO * np.median(sd_uv), NOISY_UV, ALWAYS_NOISY_UV))


def typical_uv(layout: EegChannels, samples: Array) -> float | None:
    """The median electrode's standard deviation in raw (samples, channels). None if none varies."""
    microvolts = to_microvolts(layout, samples, layout.named("eeg"))
    changing = np.isfinite(microvolts).all(1) & (microvolts != microvolts[:, :1]).any(1)
    if not changing.any():
        return None
    return float(np.median(robust_sd_uv(local_activity(microvolts[changing]))))


def robust_sd_uv(microvolts: Floats) -> Floats:
    """Each channel's standard deviation, estimated from its median absolute deviation."""
    deviations = np.abs(microvolts - np.median(microvolts, axis=1, keepdims=True))
    return np.asarray(_MAD_TO_SD * np.median(deviations, axis=1))


def amplitude_at_uv(microvolts: Floats, hz: float, sampling_hz: float) -> Floats:
    """Each channel's amplitude at `hz` in the last second of (channels, times), Hann-windowed."""
    count = min(microvolts.shape[1], round(sampling_hz))
    window = np.hanning(count)
    wave = window * np.exp(-2j * np.pi * hz * np.arange(count) / sampling_hz)
    return np.asarray(2 * np.abs(microvolts[:, -count:] @ wave) / window.sum())
