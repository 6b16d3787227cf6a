"""Flicker responses of several shapes, locked to the onset and planted in real background EEG.

The background is a person's EEG in cvep-20, less the response to their codes. The scalp patterns
and the response to an edge are that person's own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from measuring import DATA
from scipy import signal

from sidelong.session.arrays import Floats, Ints

RATE_HZ, REFRESH_HZ, BEFORE_S = 240, 120, 0.5
TAGS_HZ = (8.0, 9.5, 11.0, 12.5, 14.0, 16.0, 18.0, 20.0)
_LENGTH_S, _KERNEL = 8, 84
_SENSOR_UV = 0.7
"""White noise is added, since the recording was filtered and has none above 60 Hz."""
_TIMES_S = np.arange(_LENGTH_S * RATE_HZ) / RATE_HZ


@dataclass(frozen=True)
class Person:
    background_uv: Floats
    """(100 trials, channels, times)"""
    kernels: Floats
    """The responses to a rising and a falling edge, as (2, channels, times)."""
    patterns: Floats
    """(3, channels): the strongest scalp patterns of those responses."""


@cache
def person(number: int) -> Person:
    with np.load(DATA / "cvep-20" / f"sub-{number:02d}.npz") as file:
        eeg, targets, codes = 1e6 * file["X"], file["y"], file["V"].astype(float)
    edges = _edges(np.tile(codes, eeg.shape[2] // codes.shape[1] + 1)[:, : eeg.shape[2]])
    padded = np.pad(edges, ((0, 0), (0, 0), (_KERNEL - 1, 0)))
    lagged = np.lib.stride_tricks.sliding_window_view(padded, _KERNEL, axis=2)[..., ::-1]
    x = lagged.transpose(1, 2, 0, 3).reshape(len(codes), eeg.shape[2], -1)
    band = signal.butter(4, (2, 45), "bandpass", fs=RATE_HZ, output="sos")
    means = np.array([eeg[targets == code].mean(axis=0) for code in range(len(codes))])
    flat, y = np.vstack(x), np.hstack(signal.sosfiltfilt(band, means)).T
    weights = np.linalg.solve(flat.T @ flat + 300 * np.eye(2 * _KERNEL), flat.T @ y)
    patterns = np.linalg.svd(weights, full_matrices=False)[2][:3]
    kernels = (weights @ patterns.T @ patterns).reshape(2, _KERNEL, -1).swapaxes(1, 2)
    taper = signal.windows.tukey(_KERNEL, 0.3)
    background = eeg - (x @ weights).swapaxes(1, 2)[targets]
    background += np.random.default_rng(number).normal(0, _SENSOR_UV, eeg.shape)
    return Person(background, kernels * taper, patterns)


def _edges(levels: Floats) -> Floats:
    change = np.diff(levels, axis=-1, prepend=0)
    return np.maximum([change, -change], 0)


def _square_wave(hz: float) -> Floats:
    return (np.floor(_TIMES_S * REFRESH_HZ) / REFRESH_HZ * hz % 1 < 0.5).astype(float)


def _wavelet(peak_s: float, hz: float, width_s: float, phase_rad: float) -> Floats:
    ages_s = _TIMES_S[:RATE_HZ] - peak_s
    return np.exp(-0.5 * (ages_s / width_s) ** 2) * np.cos(2 * np.pi * hz * ages_s + phase_rad)


def _convolved(events: Floats, kernel: Floats) -> Floats:
    return signal.fftconvolve(events[None], kernel, axes=1)[:, : len(events)]


def _mixed(own: Person, rng: np.random.Generator) -> Floats:
    return (rng.normal(size=3) * [0.3, 0.5, 0.3] + [1, 0, 0]) @ own.patterns


def real_edges(own: Person, rng: np.random.Generator) -> Floats:
    """The person's own responses to each edge of a square wave, which add up."""
    return np.array([sum(map(_convolved, _edges(_square_wave(hz)), own.kernels)) for hz in TAGS_HZ])


def sines(own: Person, rng: np.random.Generator) -> Floats:
    """Five harmonics with unrelated phases and patterns, which build up from 0.1 to 0.25 s."""

    def wave(hz: float, harmonic: int) -> Floats:
        pattern = _mixed(own, rng) + 0.3j * _mixed(own, rng) * rng.normal()
        turns = np.exp(2j * np.pi * (hz * harmonic * _TIMES_S + rng.uniform()))
        return np.outer(pattern, turns).real * (10 / hz / harmonic) ** 1.2

    steady = np.array([sum(wave(hz, harmonic) for harmonic in range(1, 6)) for hz in TAGS_HZ])
    return steady * np.clip((_TIMES_S - 0.1) / 0.15, 0, 1)


def adapting(own: Person, rng: np.random.Generator) -> Floats:
    """Three sources answer each flash, first strongly, and later as the flicker grows quicker."""
    sources = ((0.085, 32, 0.012, 0.5), (0.12, 16, 0.025, 1), (0.22, 10, 0.07, 0.4))
    patterns, phases = [_mixed(own, rng) for _ in sources], rng.uniform(0, 2 * np.pi, 3)
    found = np.zeros((len(TAGS_HZ), len(patterns[0]), len(_TIMES_S)))
    for response, hz in zip(found, TAGS_HZ, strict=True):
        flashes = _edges(_square_wave(hz))[0] * (1 + 1.5 * np.exp(-_TIMES_S * hz / 3))
        for (peak_s, own_hz, width_s, gain), pattern, phase in zip(
            sources, patterns, phases, strict=True
        ):
            kernel = np.outer(pattern, _wavelet(peak_s + hz / 1000, own_hz, width_s, phase))
            response += gain * rng.lognormal(0, 0.3) * _convolved(flashes, kernel)
    return found


def own_transients(own: Person, rng: np.random.Generator) -> Floats:
    """As `sines`, after a transient that is unrelated to the steady response."""
    found = sines(own, rng) * np.clip((_TIMES_S - 0.2) / 0.3, 0, 1)
    for response in found:
        for _ in range(5):
            hz = rng.uniform(8, 40)
            wave = _wavelet(rng.uniform(0.1, 0.35), hz, 0.03, rng.uniform(0, 2 * np.pi))
            response[:, :RATE_HZ] += np.outer(_mixed(own, rng), wave) * 25 / hz
    return found


Shape = Callable[[Person, np.random.Generator], Floats]


@dataclass(frozen=True)
class Case:
    shape: Shape
    strength: float = 1.0
    jitter_ms: float = 2.0
    """The standard deviation of the onsets' errors."""
    clock_error: float = 0.0
    """The share by which the true frequencies lie below the stated ones."""


Trials = tuple[Floats, Ints]
"""µV as (trials, channels, times) from `BEFORE_S` before the onset, and each trial's tag."""


def planted(
    number: int, case: Case, seed: int, tested: int, tested_s: float
) -> tuple[Trials, Trials]:
    """Three trials of 8 s for each tag to train on, and short ones in other background to test.

    Every trial also has the same response to the onset, and a size of its own (SD 25%).
    """
    own, rng = person(number), np.random.default_rng([seed, number])
    responses = case.shape(own, rng)
    responses *= case.strength / _detectability(responses, own.background_uv)
    onset = _wavelet(0.13, 7, 0.04, 0) + _wavelet(0.28, 3, 0.07, 1)
    responses[:, :, :RATE_HZ] += np.outer(_mixed(own, rng), onset) * 3 * responses.std() * 8**0.5

    def trials(background: Floats) -> Trials:
        tags = rng.permutation(len(background)) % len(TAGS_HZ)
        times_s = (np.arange(background.shape[2]) / RATE_HZ - BEFORE_S) * (1 - case.clock_error)
        fine = signal.resample_poly(responses[..., : len(times_s)], 8, 1, axis=2)
        fine = np.pad(fine, ((0, 0), (0, 0), (1, 0)))
        delays_s = rng.normal(0, case.jitter_ms / 1000, (len(tags), 1))
        rows = np.rint((times_s - delays_s) * 8 * RATE_HZ).astype(int) + 1
        each = [fine[tag].take(at, axis=1, mode="clip") for tag, at in zip(tags, rows, strict=True)]
        return background + rng.lognormal(0, 0.25, (len(tags), 1, 1)) * each, tags

    known, length = 3 * len(TAGS_HZ), round((BEFORE_S + tested_s) * RATE_HZ) + 1
    firsts = range(0, own.background_uv.shape[2] - length, 2 * length)
    rest = np.concatenate([own.background_uv[known:, :, at : at + length] for at in firsts])
    whole = own.background_uv[:known, :, : round((BEFORE_S + _LENGTH_S) * RATE_HZ)]
    return trials(whole), trials(rest[:tested])


def _detectability(responses: Floats, background: Floats) -> float:
    """The steady responses' mean d′ in 1/16 s, for an observer who knows them and the noise."""
    window = signal.windows.hann(RATE_HZ, sym=False)
    pieces = np.vstack(np.split(background[:20, :, : 10 * RATE_HZ], 10, axis=2))
    noise = np.fft.rfft(signal.detrend(pieces) * window)[..., 5:100].T
    spectra = np.fft.rfft(responses[..., 2 * RATE_HZ : 3 * RATE_HZ] * window)[..., 5:100].T
    covariance = noise @ noise.conj().swapaxes(1, 2) / len(pieces)
    energies = (spectra.conj() * np.linalg.solve(covariance, spectra)).real.sum(axis=(0, 1))
    return float(np.sqrt(2 * energies.mean() / 16))
