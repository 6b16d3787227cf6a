"""The running amplitude and phase coherence of the responses to a left and a right flicker."""

import re
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.signal.bandpass import BandPass, CausalFilter
from sidelong.analysis.decoding.signal.grid import missing_steps
from sidelong.session.arrays import Floats
from sidelong.session.presets import SIDES

_FWHM_HZ = 3.0
_COHERENCE_STEPS = 64
_FIELDS = ("amplitude_left_uv", "amplitude_right_uv", "coherence_left", "coherence_right")
_SITES = {"left": ("P4", "P8", "O2"), "right": ("P3", "P7", "O1")}
"""Kashiwase et al.'s (2012) electrodes, opposite each stimulus."""


class ResponseMeter:
    """Measures both responses in one trial, from the analytic signal z at each one's frequency.

    Amplitude is the mean of |z| over the electrodes of the opposite hemisphere.
    Coherence is |mean of z / |z|| over the last second: how steadily this one trial's response
    keeps its phase to the flicker. It is NaN until that second has passed.
    """

    def __init__(self, sides_hz: Sequence[float], channels: Sequence[str], lead: Floats) -> None:
        self._band = BandPass(np.array(sides_hz), _FWHM_HZ, lead)
        self._sites = np.array([_opposite(side, channels) for side in SIDES], float)
        self._mean = CausalFilter(np.full(_COHERENCE_STEPS, 1 / _COHERENCE_STEPS))
        self._steps = 0

    def update(self, slopes: Floats) -> dict[str, Floats]:
        """From the next (samples, channels) to each time step's fields of `Estimate`."""
        z = self._band(slopes)
        size = np.abs(z)
        steadiness = np.abs(self._mean(z / np.maximum(size, 1e-300)))
        steadiness[: max(0, _COHERENCE_STEPS - 1 - self._steps)] = np.nan
        self._steps += len(z)
        sites = self._sites * ~missing_steps(slopes)[:, None]
        counts = sites.sum(axis=2)
        counts[counts == 0] = np.nan
        amplitudes_uv, coherences = (np.vecdot(one, sites) / counts for one in (size, steadiness))
        return dict(zip(_FIELDS, (*amplitudes_uv.T, *coherences.T), strict=True))


def _opposite(side: str, channels: Sequence[str]) -> list[bool]:
    """A mask of the channels in `_SITES`; failing those, of the hemisphere; failing those, all."""
    listed = [label in _SITES[side] for label in channels]
    pattern = r"[A-Z][A-Za-z]*\d*" + ("[02468]" if side == "left" else "[13579]")
    hemisphere = [bool(re.fullmatch(pattern, label)) for label in channels]
    return next(mask for mask in (listed, hemisphere, [True] * len(channels)) if any(mask))
