"""The running amplitude and phase coherence of the responses to a left and a right flicker."""

import re
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.signal.bandpass import BandPass, CausalFilter
from sidelong.session.arrays import Floats
from sidelong.session.design import Shown
from sidelong.session.presets import SIDES

_FWHM_HZ = 3.0
_COHERENCE_STEPS = 64
_SITES = {"left": ("P4", "P8", "O2"), "right": ("P3", "P7", "O1")}
"""Kashiwase et al.'s (2012) electrodes, opposite each stimulus."""


class ResponseMeter:
    """Measures both responses in one trial, from the analytic signal z at each one's frequency.

    Amplitude is the mean of |z| over the electrodes of the opposite hemisphere.
    Coherence is |mean of z / |z|| over the last second: how steadily this one trial's response
    keeps its phase to the flicker. It is NaN until that second has passed.
    """

    def __init__(self, stimulus: Shown, channels: Sequence[str], lead: Floats) -> None:
        tags = {tag.name: tag.hz for tag in stimulus.tags}
        self._band = BandPass(np.array([tags[side] for side in SIDES]), _FWHM_HZ, lead)
        self._sites = np.array([_opposite(side, channels) for side in SIDES], float)
        self._mean = CausalFilter(np.full(_COHERENCE_STEPS, 1 / _COHERENCE_STEPS))
        self._steps = 0

    def update(self, slopes: Floats) -> tuple[Floats, Floats]:
        """From the next (samples, channels) to amplitudes in µV and coherences, each (steps, 2)."""
        z = self._band(slopes)
        size = np.abs(z)
        steadiness = np.abs(self._mean(z / np.maximum(size, 1e-300)))
        steadiness[: max(0, _COHERENCE_STEPS - 1 - self._steps)] = np.nan
        self._steps += len(z)
        sites = self._sites * ~np.isnan(slopes).reshape(len(z), 1, -1, slopes.shape[1]).any(axis=2)
        counts = sites.sum(axis=2)
        counts[counts == 0] = np.nan
        return np.vecdot(size, sites) / counts, np.vecdot(steadiness, sites) / counts


def _opposite(side: str, channels: Sequence[str]) -> list[bool]:
    """A mask of the channels in `_SITES`; failing those, of the hemisphere; failing those, all."""
    listed = [label in _SITES[side] for label in channels]
    pattern = r"[A-Z][A-Za-z]*\d*" + ("[02468]" if side == "left" else "[13579]")
    hemisphere = [bool(re.fullmatch(pattern, label)) for label in channels]
    return next(mask for mask in (listed, hemisphere, [True] * len(channels)) if any(mask))
