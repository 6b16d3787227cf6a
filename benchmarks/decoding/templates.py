"""Peers that match a window to the mean waveform of each frequency: ensemble TRCA and TDCA.

Both take whole training trials and the windows to decide, as (trials, channels, times) from the
onset, and return scores as (trials, classes). `labels` index `hz`. Each window is filtered on its
own, so nothing after its end is used. They share these settings:

bands
    How many bands the filter bank has. The n-th begins 2 Hz below n times the lowest frequency.
latency_s
    How much of a window's start is left out, because the response has not yet begun.
whole
    Whether later parts of the training trials, which begin on whole cycles, are learnt from too.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy import linalg, signal

from sidelong.session.arrays import Floats, Ints

TOP_HZ = 90


def band_weight(number: int) -> float:
    """The weight of a filter bank's band, counted from 1 (Chen et al. 2015)."""
    return number**-1.25 + 0.25


def references(hz: float, harmonics: Sequence[int], samples: int, rate_hz: float) -> Floats:
    """(times, waves): an orthonormal basis of the harmonics' sines and cosines."""
    below = [n * hz for n in harmonics if n * hz <= rate_hz / 2.01]
    angles = np.outer(2 * np.pi * np.arange(samples) / rate_hz, below)
    waves = np.hstack((np.sin(angles), np.cos(angles)))
    return np.linalg.qr(waves - waves.mean(axis=0))[0]


@cache
def _chebyshev(low_hz: float, rate_hz: float) -> Floats:
    stops = (max(low_hz - 6, low_hz / 2), TOP_HZ + 10)
    order, edges = signal.cheb1ord((low_hz, TOP_HZ), stops, 3, 40, fs=rate_hz)
    return signal.cheby1(order, 0.5, edges, "bandpass", fs=rate_hz, output="sos")


def _bank(
    trials: Floats,
    labels: Ints,
    tested: Floats,
    rate_hz: float,
    hz: Sequence[float],
    bands: int,
    whole: bool,
) -> Iterator[tuple[float, list[Floats], Floats]]:
    """Yield each band's weight, each class's training windows, and the tested windows."""
    samples, classes = tested.shape[2], []
    for label, own_hz in enumerate(hz):
        stride = np.ceil(samples / rate_hz * own_hz) / own_hz * rate_hz
        starts = np.rint(np.arange(0, (trials.shape[2] - samples) * whole + 0.5, stride))
        own = trials[labels == label]
        classes.append(np.concatenate([own[..., at : at + samples] for at in starts.astype(int)]))
    for number in range(1, min(bands, int((TOP_HZ - 8) / min(hz))) + 1):
        sos = _chebyshev(number * min(hz) - 2, rate_hz)
        pad = min(6 * len(sos), samples - 1)
        *known, seen = (signal.sosfiltfilt(sos, x, padlen=pad) for x in (*classes, tested))
        yield band_weight(number), known, seen


def _centred(x: Floats) -> Floats:
    return x - x.mean(axis=-1, keepdims=True)


def _scatter(x: Floats) -> Floats:
    return (x @ x.swapaxes(1, 2)).sum(axis=0)


def _filters(wanted: Floats, unwanted: Floats, count: int) -> Floats:
    """(count, channels): the leading generalised eigenvectors."""
    floor = 1e-9 * np.trace(unwanted) * np.eye(len(unwanted))
    return linalg.eigh(wanted, unwanted + floor)[1].T[::-1][:count]


def _correlations(windows: Floats, template: Floats) -> Floats:
    x, y = _centred(windows.reshape(len(windows), -1)), _centred(template.ravel())
    return x @ y / np.linalg.norm(x, axis=1) / np.linalg.norm(y)


def trca(
    trials: Floats,
    labels: Ints,
    tested: Floats,
    rate_hz: float,
    hz: Sequence[float],
    bands: int = 5,
    latency_s: float = 0.0,
    whole: bool = False,
) -> Floats:
    """Filter-bank ensemble task-related component analysis (Nakanishi et al. 2018)."""
    scores, first = np.zeros((len(tested), len(hz))), round(latency_s * rate_hz)
    for weight, known, seen in _bank(trials, labels, tested, rate_hz, hz, bands, whole):
        known = [_centred(x[..., first:]) for x in known]
        means = np.array([x.mean(axis=0) for x in known])
        pairs = zip(means, known, strict=True)
        filters = np.vstack([_filters(mean @ mean.T, _scatter(x), 1) for mean, x in pairs])
        filters /= np.linalg.norm(filters, axis=1, keepdims=True)
        for label, mean in enumerate(means):
            scores[:, label] += weight * _correlations(filters @ seen[..., first:], filters @ mean)
    return scores


def tdca(
    trials: Floats,
    labels: Ints,
    tested: Floats,
    rate_hz: float,
    hz: Sequence[float],
    bands: int = 5,
    latency_s: float = 0.0,
    whole: bool = False,
    delays: int = 5,
    components: int = 8,
) -> Floats:
    """Task-discriminant component analysis (Liu et al. 2021).

    Delayed copies of the channels are added, and each window is followed by its projection on five
    harmonics. One set of filters then separates all classes.
    """
    scores, first = np.zeros((len(tested), len(hz))), round(latency_s * rate_hz)
    samples = tested.shape[2]
    bases = [references(each, range(1, 6), samples - first, rate_hz) for each in hz]

    def delayed(x: Floats) -> Floats:
        x = np.pad(x, ((0, 0), (0, 0), (delays, 0)))
        return _centred(np.hstack([x[..., first + n : samples + n] for n in range(delays + 1)]))

    def extended(x: Floats, basis: Floats) -> Floats:
        return np.concatenate((x, x @ basis @ basis.T), axis=2)

    for weight, known, seen in _bank(trials, labels, tested, rate_hz, hz, bands, whole):
        known = [extended(delayed(x), basis) for x, basis in zip(known, bases, strict=True)]
        means = np.array([x.mean(axis=0) for x in known])
        within = sum(_scatter(x - mean) for x, mean in zip(known, means, strict=True))
        filters = _filters(_scatter(means - means.mean(axis=0)), within, components)
        seen = filters @ delayed(seen)
        for label, (mean, basis) in enumerate(zip(means, bases, strict=True)):
            scores[:, label] += weight * _correlations(extended(seen, basis), filters @ mean)
    return scores
