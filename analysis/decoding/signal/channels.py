"""Picking the decoder's channels out of all EEG channels, and referencing them."""

from collections.abc import Collection

import numpy as np

from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.compiled import kernel
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.decoder_channels import needed_channels, uses_average
from sidelong.session.design import Design
from sidelong.session.storage.channels import EegChannels


@kernel("void(f8[:, ::1], b1[::1], i8[::1], b1, f4[:, ::1])")
def _select(slopes: Floats, good: Bools, columns: Ints, average: bool, out: Floats) -> None:
    for sample in range(len(slopes)):
        total, count = 0.0, 0
        for channel in range(len(good) if average else 0):
            value = slopes[sample, channel]
            counts = good[channel] & (value == value)
            total += value if counts else 0.0
            count += counts
        reference = total / count if count else 0.0
        for index in range(len(columns)):
            channel = columns[index]
            out[sample, index] = slopes[sample, channel] - reference if good[channel] else np.nan


class ChannelSelector:
    """Turns the slopes of all EEG channels into the referenced slopes of the needed ones."""

    def __init__(self, layout: EegChannels, design: Design, settings: DecoderSettings) -> None:
        self._eeg = layout.named("eeg")
        self.channels = tuple(needed_channels(layout, design, settings))
        self._columns = np.array([self._eeg.index(label) for label in self.channels], np.int64)
        self.average = uses_average(layout, design, settings)
        """Whether the mean of all EEG channels is subtracted."""
        self._bad: frozenset[str] = frozenset()
        self._good = np.ones(len(self._eeg), bool)

    def __call__(self, slopes: Floats, bad: Collection[str]) -> Floats:
        """(samples, needed channels) in single precision.

        Bad channels become NaN, and the average leaves them out.
        """
        assert slopes.shape[1] == len(self._eeg)
        if bad is not self._bad:
            self._bad = frozenset(bad)
            self._good = np.array([label not in bad for label in self._eeg])
        chosen = np.empty((len(slopes), len(self._columns)), np.float32)
        _select(slopes, self._good, self._columns, self.average, chosen)
        return chosen
