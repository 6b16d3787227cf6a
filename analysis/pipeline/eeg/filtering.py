"""Filter a long recording and cut it into trials, with a few minutes in memory at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal, sparse

from sidelong.analysis.methods.filters import HIGHEST_LOW_PASS, eegfiltnew_taps
from sidelong.analysis.pipeline.eeg.convolution import HIGHEST_SHARE, DecimatedFilter, convolve
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.session.arrays import Bools, Floats, Ints

FLAT_UV = 0.01
"""A channel that spans less than this in a trial was not recording."""
_FLAT_SHARE = 1e-3
"""In a recording whose unit is far too small, the limit is this share of the largest channel."""
_BATCH_KERNELS, _BATCH_S = 7, (10.0, 220.0)
"""Events are filtered together if they lie within so many filter lengths, between these limits."""
_LONG_KERNEL_S = 10.0
"""A filter this long lets so little through its stop band that decimation changes nothing."""
_LOBES = 12


@dataclass(frozen=True)
class ContinuousEeg:
    """Continuous EEG in µV."""

    read: Callable[[Sequence[str], int, int], Floats]
    """`read(channels, start, stop)` gives those samples as (channels, times)."""
    sampling_hz: float
    spans: Sequence[tuple[int, int]]
    """The first sample and the end of each part that has no gap."""
    reference: str = ""
    """What the recording says that it is referenced to."""
    correct: Callable[[Floats, Sequence[str]], None] | None = None
    """`correct(data, channels)` removes artifacts from its (trials, channels, times), in place."""


def low_pass_hz(settings: Preprocessing, sampling_hz: float) -> float:
    """The upper edge of the pass band that a recording at this rate gets, or 0 for none.

    If the epochs' rate is lower than the recording's, the filter also prevents aliasing.
    """
    high_hz = settings.low_pass_hz or np.inf
    if settings.sampling_hz < sampling_hz:
        high_hz = min(high_hz, 0.4 * settings.sampling_hz)
    return high_hz if high_hz < HIGHEST_LOW_PASS * sampling_hz else 0.0


def has_notch(settings: Preprocessing, sampling_hz: float) -> bool:
    """Whether the settings ask for a notch that a recording at this rate can hold."""
    return 1 < settings.notch_hz < sampling_hz / 2 - 1


def fir_kernel(settings: Preprocessing, sampling_hz: float) -> Floats:
    """The pass band and the notch of the settings as one filter, at the recording's rate."""
    high_hz = low_pass_hz(settings, sampling_hz) or np.inf
    kernel = eegfiltnew_taps(settings.high_pass_hz, high_hz, sampling_hz)
    if has_notch(settings, sampling_hz):
        band = (settings.notch_hz - 1, settings.notch_hz + 1)
        notch = signal.firwin(2 * int(1.65 * sampling_hz) + 1, band, fs=sampling_hz)
        kernel = signal.fftconvolve(kernel, notch)
    return kernel


def cut_epochs(
    recording: ContinuousEeg,
    channels: Sequence[str],
    events_s: Floats,
    times_s: Floats,
    clean_s: tuple[float, float],
    settings: Preprocessing,
    out: Floats,
) -> tuple[Bools, Bools]:
    """Fill `out` (events, channels, times) with filtered EEG around each event's own sample.

    No filter reaches across a gap: each part is mirrored at its ends. Returns which events have
    all of `clean_s` recorded, and (events, channels) which were flat or not numbers in it.
    """
    rate = recording.sampling_hz
    kernel = fir_kernel(settings, rate)
    first, sampler = _resampling_weights(times_s * rate)
    length, reach = sampler.shape[1], len(kernel) // 2
    # Where every time falls on a recorded sample, there is nothing to interpolate.
    stride = round(rate / settings.sampling_hz) if sampler.nnz == len(times_s) else 0
    narrow = 0 < low_pass_hz(settings, rate) <= HIGHEST_SHARE * settings.sampling_hz
    decimated = None
    if stride > 1 and narrow and len(kernel) > _LONG_KERNEL_S * rate:
        decimated = DecimatedFilter(kernel, stride)
        reach = decimated.reach
    known = np.isfinite(events_s)
    events = np.rint(np.where(known, events_s, 0) * rate).astype(int)
    clean = round(clean_s[0] * rate), round(clean_s[1] * rate)
    longest = round(np.clip(_BATCH_KERNELS * len(kernel) / rate, *_BATCH_S) * rate)
    recorded, ranges = np.zeros(len(events), bool), np.zeros((len(events), len(channels)))
    for begin, end in recording.spans:
        inside = known & (events + clean[0] >= begin) & (events + clean[1] <= end)
        recorded |= inside
        for rows in _batches(events, inside, longest):
            start = events[rows[0]] + min(first, clean[0]) - reach
            stop = events[rows[-1]] + max(first + length, clean[1]) + reach
            raw = recording.read(channels, max(start, begin), min(stop, end))
            ranges[rows] = _peak_to_peak(raw, events[rows] - max(start, begin), clean)
            offsets = _remove_offsets(raw)
            if start < begin or stop > end:
                raw = np.pad(raw, ((0, 0), (max(begin - start, 0), max(stop - end, 0))), "reflect")
            starts = events[rows] + first - start - reach
            if decimated:
                epochs = decimated.epochs(raw, starts, len(times_s))
            else:
                filtered = convolve(raw, kernel)
                pieces = (filtered[:, at : at + length] for at in starts)
                epochs = (one[:, ::stride] if stride else (sampler @ one.T).T for one in pieces)
            offsets *= float(kernel.sum())
            for row, epoch in zip(rows, epochs, strict=True):
                np.add(epoch, offsets, out=out[row])
    largest = np.quantile(ranges[recorded].max(axis=1), 0.9) if recorded.any() else 0.0
    flat = ranges <= min(FLAT_UV, _FLAT_SHARE * largest)
    return recorded, flat & recorded[:, None]


def _peak_to_peak(raw: Floats, events: Ints, window: tuple[int, int]) -> Floats:
    """The range in the window around each event, as (events, channels), or 0 where there is NaN."""
    with np.errstate(invalid="ignore"):
        spans = np.array([np.ptp(raw[:, at + window[0] : at + window[1]], axis=1) for at in events])
    return np.asarray(np.nan_to_num(spans, nan=0, posinf=0))


def _resampling_weights(places: Floats) -> tuple[int, sparse.csr_array]:
    """The first sample needed, and the Lanczos weights that interpolate at these sample numbers."""
    taps = np.floor(places + 1e-6).astype(int)[:, None] + np.arange(1 - _LOBES, _LOBES + 1)
    distance = places[:, None] - taps
    weights = np.sinc(distance) * np.sinc(distance / _LOBES)
    weights[np.abs(weights) < 1e-6] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    rows, columns = np.nonzero(weights)
    used = taps[rows, columns]
    values = weights[rows, columns].astype(np.float32)
    return int(used.min()), sparse.csr_array((values, (rows, used - used.min())))


def _batches(events: Ints, wanted: Bools, longest: int) -> Iterator[Ints]:
    """The indices of the wanted events, in groups that each span at most `longest` samples."""
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(events[rows], kind="stable")]
    while len(rows):
        count = np.searchsorted(events[rows], events[rows[0]] + longest, side="right")
        yield rows[:count]
        rows = rows[count:]


def _remove_offsets(raw: Floats) -> Floats:
    """Take each channel's mean off, to save precision, and return the means as (channels, 1).

    NaN is first interpolated linearly, so that the filter does not spread it to other trials.
    """
    offsets = np.empty((len(raw), 1), raw.dtype)
    for channel, offset in zip(raw, offsets, strict=True):
        if not (good := np.isfinite(channel)).all():
            places = np.arange(len(channel))
            channel[:] = np.interp(places, places[good], channel[good]) if good.any() else 0
        offset[:] = channel.mean()
        channel -= offset
    return offsets
