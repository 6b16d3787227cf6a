"""Each electrode's noise, mains and bridges, for fitting the cap.

An electrode that `quality.channel_problems` finds unusable is always among the faults here.
"""

from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from sidelong.hardware.eeg import quality
from sidelong.session.arrays import Array, Bools, Floats
from sidelong.session.storage.channels import EegChannels

ElectrodeFault = Literal[quality.ChannelProblem, "mains", "bridged"]

BRIDGED_UV, BRIDGED_RATIO = 1.0, 0.25
"""Two electrodes are bridged if their difference has a standard deviation under 1 µV, and under a
quarter of that between the typical electrode and the one most like it.
"""
_BRIDGE_BAND_HZ = (2.0, 30.0)
_MIN_FOR_BRIDGES = 8
_MAINS_CHOICES_HZ = (50.0, 60.0)
_BESIDE_HZ = (-7, -6, -5, -4, -3, 3, 4, 5, 6, 7)
"""The distances from a mains frequency at which the noise around it is measured."""
_LINE_RATIO = 6.0
"""Noise alone is hardly ever this many times larger at one frequency than around it."""
_HARMONICS = (1, 2, 3)


@dataclass(frozen=True)
class CapQuality:
    """What about 2 s of EEG say about each electrode. Dead ones have a fault, but no numbers."""

    faults: dict[str, ElectrodeFault]
    noise_uv: dict[str, float]
    """The re-referenced signal's standard deviation, without the mains."""
    noise_limit_uv: float
    mains_uv: dict[str, float]
    """The re-referenced amplitude at `mains_hz`. Empty if the sampling rate is too low for it."""
    mains_hz: float
    shared_mains_uv: float
    """The amplitude at `mains_hz` that all electrodes share, which re-referencing removes."""
    bridges: dict[str, str]
    """For each bridged electrode, the one whose signal is most like its own."""


def judge_cap(layout: EegChannels, samples: Array, mains_hz: float) -> CapQuality:
    """Judge raw (samples, channels). `mains_hz` gives way if the other of 50 and 60 Hz is clear."""
    dead, rate_hz = quality.dead_channels(layout, samples), layout.sampling_hz
    labels = layout.named("eeg", "eog")
    if not (live := [label for label in labels if label not in dead]):
        return CapQuality({**dead}, {}, quality.NOISY_UV, {}, mains_hz, nan, {})
    microvolts = quality.to_microvolts(layout, samples, live)
    eog = np.isin(live, layout.named("eog"))
    with_mains_uv = quality.noise_uv(quality.local_activity(microvolts, eog))
    limit_uv = quality.noise_limit_uv(with_mains_uv)
    level = quality.without_drift(microvolts)
    mains_hz = _mains_frequency(level, mains_hz, rate_hz)
    activity, mains = activity_and_mains(microvolts, eog, mains_hz, rate_hz)
    noise_uv = np.minimum(quality.noise_uv(activity), with_mains_uv)
    mains_uv, shared_uv = np.empty(0), nan
    if mains_hz < rate_hz / 2:
        at_uv = quality.amplitude_at_uv(activity + mains, mains_hz, rate_hz)
        beside_uv = _beside_uv(activity, mains_hz, rate_hz)
        mains_uv = np.sqrt(np.maximum(at_uv**2 - beside_uv**2, 0))
        shared = level - activity - mains
        shared_uv = float(np.median(quality.amplitude_at_uv(shared, mains_hz, rate_hz)))
    scalp = [label for label, is_eog in zip(live, eog, strict=True) if not is_eog]
    bridges = {scalp[one]: scalp[other] for one, other in _bridges(activity[~eog], rate_hz)}
    faults: dict[str, ElectrodeFault] = dict.fromkeys(bridges, "bridged")
    # Later faults replace earlier ones: what is only noisy because of its mains is called so.
    faults |= {live[at]: "noisy" for at in np.flatnonzero(with_mains_uv > limit_uv)}
    faults |= {live[at]: "mains" for at in np.flatnonzero(mains_uv > quality.MAINS_UV)}
    faults |= {live[at]: "noisy" for at in np.flatnonzero(noise_uv > limit_uv)}
    faults.update(dead)
    return CapQuality(
        {label: faults[label] for label in labels if label in faults},
        dict(zip(live, noise_uv.tolist(), strict=True)),
        limit_uv,
        dict(zip(live, mains_uv.tolist(), strict=False)),
        mains_hz,
        shared_uv,
        bridges,
    )


def activity_and_mains(
    microvolts: Floats, eog: Bools, mains_hz: float, sampling_hz: float
) -> tuple[Floats, Floats]:
    """Split `quality.local_activity` of (channels, times) into all but the mains, and the mains.

    The mains has harmonics, and may drift. The two parts are re-referenced apart, because the
    median of large sinusoids is no sinusoid, and would add false peaks to every channel.
    """
    level = quality.without_drift(microvolts)
    harmonics_hz = [n * mains_hz for n in _HARMONICS if n * mains_hz < sampling_hz / 2]
    phases = 2 * np.pi * np.outer(harmonics_hz, np.arange(level.shape[1]) / sampling_hz)
    waves, ramp = np.vstack([np.cos(phases), np.sin(phases)]), np.linspace(-1, 1, level.shape[1])
    basis = np.linalg.qr(np.vstack([waves, waves * ramp, waves * ramp**2]).T)[0]
    weights = level @ basis
    activity = quality.referenced(level - weights @ basis.T, eog)
    return activity, quality.referenced(weights, eog) @ basis.T


def _beside_uv(microvolts: Floats, hz: float, sampling_hz: float) -> Floats:
    """Return each channel's RMS amplitude at the frequencies around `hz`."""
    beside_hz = [hz + step for step in _BESIDE_HZ if hz + step < sampling_hz / 2]
    beside_uv = [quality.amplitude_at_uv(microvolts, each, sampling_hz) for each in beside_hz]
    return np.asarray(np.sqrt(np.mean(np.square(beside_uv), axis=0)))


def _mains_frequency(microvolts: Floats, expected_hz: float, sampling_hz: float) -> float:
    """Return `expected_hz`, unless some channel has a far stronger line at 50 or 60 Hz."""

    def strongest_uv(hz: float) -> float:
        if hz >= sampling_hz / 2:
            return 0.0
        at_uv = quality.amplitude_at_uv(microvolts, hz, sampling_hz)
        is_line = at_uv > _LINE_RATIO * _beside_uv(microvolts, hz, sampling_hz)
        return float(np.max(at_uv, where=is_line, initial=0.0))

    other_hz = max(_MAINS_CHOICES_HZ, key=lambda hz: abs(hz - expected_hz))
    clear = strongest_uv(other_hz) > max(3 * strongest_uv(expected_hz), 1.0)
    return other_hz if clear else expected_hz


def _bridges(microvolts: Floats, sampling_hz: float) -> list[tuple[int, int]]:
    """Return each bridged row of (channels, times) with the row that is most like it.

    The measure is the root of the electrical distance: the variance of two signals' difference.
    """
    if len(microvolts) < _MIN_FOR_BRIDGES:
        return []
    window = np.hanning(count := microvolts.shape[1])
    hz = np.fft.rfftfreq(count, 1 / sampling_hz)
    band = (hz >= _BRIDGE_BAND_HZ[0]) & (hz <= _BRIDGE_BAND_HZ[1])
    waves = np.fft.rfft(microvolts * window)[:, band]
    covariance = 2 * (waves @ waves.conj().T).real / (count * (window @ window))
    variance = covariance.diagonal()
    distance_uv = np.sqrt(np.maximum(variance[:, None] + variance - 2 * covariance, 0))
    np.fill_diagonal(distance_uv, np.inf)
    nearest_uv = distance_uv.min(axis=1)
    limit_uv = min(BRIDGED_UV, BRIDGED_RATIO * float(np.median(nearest_uv)))
    return [
        (int(at), int(distance_uv[at].argmin())) for at in np.flatnonzero(nearest_uv < limit_uv)
    ]
