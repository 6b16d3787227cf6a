"""The background EEG of the last minute, from within and between trials."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sidelong.analysis.decoding.signal.grid import GRID_HZ
from sidelong.analysis.decoding.signal.noise import autocovariance, burst_weights
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Floats

_MEMORY_S = 30.0
"""A stretch's weight falls to 1/e over so many seconds of later stretches."""
_MOST_STRETCHES = 48
_MOST_WEIGHTS = 300
"""The limit on lags times channels, which keeps a live update quick."""
_SAMPLES_A_WEIGHT = 10


@dataclass(frozen=True, eq=False)
class Background:
    """Autocovariances of stretches of EEG, the newest first, each with its number of samples."""

    order: int
    stretches: tuple[tuple[Floats, int], ...] = ()

    def with_stretch(self, slopes: Floats, lines_hz: Floats) -> Self:
        """Add (samples, channels), without their sinusoids at `lines_hz`, if enough are intact."""
        samples = int(np.isfinite(slopes).any(axis=1).sum())
        if samples < GRID_HZ // 2:
            return self
        autocov = autocovariance(
            slopes, min(self.order, _MOST_WEIGHTS // slopes.shape[1]), lines_hz
        )
        if not np.nansum(autocov[0].diagonal()) > 0:
            return self
        return type(self)(self.order, ((autocov, samples), *self.stretches[: _MOST_STRETCHES - 1]))

    @cached_property
    def channels(self) -> Bools:
        """The channels that the newest stretch has."""
        return np.asarray(np.isfinite(self.stretches[0][0][0].diagonal()))

    @cached_property
    def autocov(self) -> Floats:
        """The weighted mean for `channels`, with as many lags as the samples can support."""
        each = np.array([autocov for autocov, _ in self.stretches])
        each = each[:, :, self.channels][..., self.channels]
        samples = np.array([samples for _, samples in self.stretches])
        weights = samples * np.exp(-(samples.cumsum() - samples) / GRID_HZ / _MEMORY_S)
        complete = np.isfinite(each[:, 0]).all(axis=(1, 2))
        each, weights = each[complete], weights[complete]
        order = max(2, int(weights.sum()) // (_SAMPLES_A_WEIGHT * each.shape[2]))
        weights *= burst_weights(np.trace(each[:, 0], axis1=1, axis2=2))
        mean: Floats = np.average(each[:, : order + 1], axis=0, weights=weights)
        return mean

    @cached_property
    def whitener(self) -> Whitener:
        """The filter for all of `channels`."""
        return Whitener(self.autocov)
