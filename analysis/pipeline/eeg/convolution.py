"""Apply a symmetric FIR filter to a stretch of EEG, and take epochs from the result."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, signal

from sidelong.session.arrays import Floats, Ints

HIGHEST_SHARE = 0.24
"""A filter can be applied at a lower rate if it passes nothing above this share of that rate."""
_BLOCK = 16
"""The length of the filter against aliasing, in samples of the lower rate."""


def convolve(raw: Floats, kernel: Floats) -> Floats:
    """The valid part of the convolution of (channels, times), which it overwrites."""
    if len(kernel) > 1:
        size = fft.next_fast_len(raw.shape[1], real=True)
        response = fft.rfft(kernel, size).astype(np.complex64)
        for block in np.array_split(raw, max(1, len(raw) // 16)):
            spectrum = fft.rfft(block, size)
            spectrum *= response
            block[:] = fft.irfft(spectrum, size, overwrite_x=True)[:, : raw.shape[1]]
    return raw[:, len(kernel) - 1 :]


class DecimatedFilter:
    """A long low-pass or band-pass filter, applied to every `stride`th sample to save time.

    A short filter against aliasing comes first, and afterwards the same one interpolates to each
    epoch's own first sample. The result is within 0.01% of filtering at the full rate.
    """

    def __init__(self, kernel: Floats, stride: int) -> None:
        self._stride, half = stride, _BLOCK * stride // 2
        taps = signal.firwin(2 * half + 1, 1 / stride, window=("kaiser", 12.0))
        self._down = _banded(taps, stride)
        self._up = [
            _banded(stride * np.pad(taps, (phase, 0))[::stride], 1) for phase in range(stride)
        ]
        padded = np.pad(kernel, 2 * half + -(len(kernel) // 2) % stride)
        self._kernel = stride * _correlate(padded, self._down)
        self.reach = len(padded) // 2 + half
        """How many samples are needed on each side of an epoch."""

    def epochs(self, raw: Floats, starts: Ints, count: int) -> Iterator[Floats]:
        """For each start, `count` filtered samples of (channels, times) from `start + reach` on."""
        slow = convolve(np.array([_correlate(row, self._down) for row in raw]), self._kernel)
        for first, phase in zip(*np.divmod(starts, self._stride), strict=True):
            yield _correlate(slow[:, first : first + count + _BLOCK], self._up[phase])


def _banded(taps: Floats, stride: int) -> Floats:
    """The matrix that turns two blocks of samples into one block of every `stride`th filtered."""
    matrix = np.zeros((2 * _BLOCK * stride, _BLOCK), np.float32)
    for column in range(_BLOCK):
        matrix[column * stride : column * stride + len(taps), column] = taps
    return matrix


def _correlate(data: Floats, matrix: Floats) -> Floats:
    """The valid part of filtering (..., times) with a matrix from `_banded`."""
    width, length = len(matrix) // 2, data.shape[-1]
    padded = np.zeros((*data.shape[:-1], (length // width + 1) * width), data.dtype)
    padded[..., :length] = data
    blocks = padded.reshape(-1, width)
    filtered = blocks @ matrix[:width]
    filtered[:-1] += blocks[1:] @ matrix[width:]
    count = (length - width - 1) * _BLOCK // width + 1
    return filtered.reshape(*data.shape[:-1], -1)[..., :count]
