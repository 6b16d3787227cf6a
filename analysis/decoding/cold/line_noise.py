"""The noise at each spectral line, measured at the frequencies around it.

The whitening filter is too short to follow every peak of the spectrum. Without this correction,
alpha near a tag would be taken for its response.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sidelong.analysis.decoding.cold.protocols import WhiteEeg
from sidelong.analysis.decoding.models.spectral_lines import adjoint
from sidelong.analysis.decoding.signal.grid import GRID_HZ, STEP
from sidelong.analysis.decoding.signal.noise import without_lines
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Complexes, Floats

_REACH_HZ = 2.5
"""A frequency's weight falls linearly with its distance from the line, and is 0 this far away."""
_VARIANCE = 2 / 3
"""With such weights, the variance of a mean is this over their sum."""
_LEVEL_PRIOR = 100.0
"""The whitening filter's own level counts as so many coefficients: it is right to about 10%."""
_MEMORY_S = 120.0


def scalp_filters(whitener: Whitener, hz: Floats, channels: Bools) -> Complexes:
    """The response of a whitener that takes `channels`, as (*hz.shape, outputs, all channels)."""
    filters = np.zeros(
        (*hz.shape, (own := whitener.response(hz)).shape[-2], len(channels)), complex
    )
    filters[..., channels] = own
    return filters


def to_scalp(filters: Complexes, channels: Bools) -> Complexes:
    """The inverse of `scalp_filters`, for a whitener that has all of `channels`."""
    inverse = np.zeros_like(adjoint(filters))
    inverse[..., channels, :] = np.linalg.inv(filters[..., channels])
    return inverse


@dataclass(frozen=True, eq=False)
class LineNoise:
    """For each tag: summed covariances (H, C, C) on the scalp, and their summed weights (H,)."""

    sums: Mapping[Hashable, tuple[Complexes, Floats]] = field(default_factory=dict)
    channels: bytes = b""

    def after(
        self, eeg: WhiteEeg, tags: Sequence[Hashable], hz: Floats, removed_hz: Floats
    ) -> "LineNoise":
        """Add a stretch for the tags' lines (K, H). It may hold responses at `removed_hz`."""
        taper = np.repeat(eeg.weights, STEP)[:, None]
        x = without_lines(eeg.white * taper, removed_hz, taper)
        spectrum = np.fft.rfft(x, axis=0) / np.sqrt((taper**2).sum())
        bins_hz = np.fft.rfftfreq(len(x), 1 / GRID_HZ)
        width_hz, distances = bins_hz[1], np.abs(bins_hz - hz[..., None])
        clean = (np.abs(bins_hz[:, None] - removed_hz) >= 0.9 * width_hz).all(axis=1)
        weights = np.maximum(1 - distances / _REACH_HZ, 0) * clean * (distances >= 0.9 * width_hz)
        nearest = np.argsort(-weights, axis=2)[..., : int(2 * _REACH_HZ / width_hz) + 1]
        # With gaps and bursts, neighbouring frequencies are no longer independent.
        independent = np.mean(taper**2) ** 2 / np.mean(taper**4)
        weights = independent * np.take_along_axis(weights, nearest, axis=2)
        inverse = to_scalp(scalp_filters(eeg.whitener, hz, eeg.channels), eeg.channels)
        samples = inverse @ spectrum[nearest].swapaxes(2, 3)
        added = zip(samples * weights[:, :, None] @ adjoint(samples), weights.sum(2), strict=True)
        sums = dict(self.sums) if self.channels == eeg.channels.tobytes() else {}
        kept = np.exp(-len(x) / GRID_HZ / _MEMORY_S)
        for tag, (covariance, weight) in zip(tags, added, strict=True):
            before = sums.get(tag, (0.0, 0.0))
            sums[tag] = covariance + kept * before[0], weight + kept * before[1]
        return LineNoise(sums, eeg.channels.tobytes())

    def correction(
        self, tags: Sequence[Hashable], filters: Complexes, channels: Bools
    ) -> Complexes:
        """Matrices (K, H, outputs, outputs) that make the noise after these filters white.

        The measured covariance is shrunk towards a multiple of the identity, by as much of their
        difference as is to be expected by chance (Ledoit & Wolf 2004).
        """
        identity = np.eye(outputs := filters.shape[2])
        if self.channels != channels.tobytes() or not all(tag in self.sums for tag in tags):
            return np.broadcast_to(identity + 0j, (*filters.shape[:3], outputs))
        sums, weights = (np.array([self.sums[tag][part] for tag in tags]) for part in (0, 1))
        weights = weights[..., None, None] + 1e-9
        measured = filters @ sums @ adjoint(filters) / weights
        level = np.trace(measured, axis1=2, axis2=3).real[..., None, None] / outputs
        uneven = measured / (level + 1e-9) - identity
        chance = _VARIANCE * outputs**2 / weights
        trusted = 1 - chance / np.maximum(np.sum(abs(uneven) ** 2, (2, 3), keepdims=True), chance)
        level = (level * weights * outputs + _LEVEL_PRIOR) / (weights * outputs + _LEVEL_PRIOR)
        noise = level * (identity + np.minimum(trusted, 0.95) * uneven)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(noise)))
