"""Each tagged frequency's amplitude and phase coherence, as they are now."""

import re
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.models.power import Band, Convolution
from sidelong.analysis.decoding.models.tags import Columns
from sidelong.session.arrays import Floats
from sidelong.session.design import Shown
from sidelong.session.presets import SIDES

_FWHM_HZ = 3.0
_COHERENCE_STEPS = 64
_SITES = {"left": ("P4", "P8", "O2"), "right": ("P3", "P7", "O1")}
"""Kashiwase et al.'s (2012) electrodes, opposite each stimulus."""


class Meter:
    """Amplitude is the mean of |z| over the opposite hemisphere's electrodes.

    Coherence is |mean of z / |z|| over the last second: how steadily this one trial's response
    keeps its phase to the flicker. It is NaN until that second has passed.
    """

    def __init__(self, stimulus: Shown, channels: Sequence[str], lead: Floats) -> None:
        tags = {tag.name: tag.hz for tag in stimulus.tags}
        self._band = Band(np.array([tags[side] for side in SIDES]), _FWHM_HZ, lead)
        self._sites = np.array([_opposite(side, channels) for side in SIDES], float)
        self._mean = Convolution(np.full(_COHERENCE_STEPS, 1 / _COHERENCE_STEPS))
        self._steps = 0

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        z = self._band(slopes)
        size = np.abs(z)
        steadiness = np.abs(self._mean(z / np.maximum(size, 1e-300)))
        steadiness[: max(0, _COHERENCE_STEPS - 1 - self._steps)] = np.nan
        self._steps += len(z)
        sites = self._sites * ~np.isnan(slopes).reshape(len(z), 1, -1, slopes.shape[1]).any(axis=2)
        counts = sites.sum(axis=2)
        counts[counts == 0] = np.nan
        amplitude, coherence = (
            np.vecdot(size, sites) / counts,
            np.vecdot(steadiness, sites) / counts,
        )
        return {
            "amplitude_left_uv": amplitude[:, 0],
            "amplitude_right_uv": amplitude[:, 1],
            "coherence_left": coherence[:, 0],
            "coherence_right": coherence[:, 1],
        }


def _opposite(side: str, channels: Sequence[str]) -> list[bool]:
    """The paper's electrodes; else any of that hemisphere; else all."""
    papers = [label in _SITES[side] for label in channels]
    pattern = r"[A-Z][A-Za-z]*\d*" + ("[02468]" if side == "left" else "[13579]")
    hemisphere = [bool(re.fullmatch(pattern, label)) for label in channels]
    return next(mask for mask in (papers, hemisphere, [True] * len(channels)) if any(mask))
