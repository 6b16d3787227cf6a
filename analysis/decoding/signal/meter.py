"""The running amplitude and phase coherence of the responses to a left and a right flicker."""

import re
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.signal.bandpass import BandPass
from sidelong.analysis.decoding.signal.grid import missing_steps
from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.compiled import kernel
from sidelong.session.presets import SIDES

_FWHM_HZ = 3.0
_COHERENCE_STEPS = 64
_FIELDS = ("amplitude_left_uv", "amplitude_right_uv", "coherence_left", "coherence_right")
_SITES = {"left": ("P4", "P8", "O2"), "right": ("P3", "P7", "O1")}
"""Kashiwase et al.'s (2012) electrodes, opposite each stimulus."""


@kernel("void(c16[:, :, ::1], b1[:, ::1], b1[:, ::1], c16[:, :, ::1], i8, f8[:, ::1])")
def _measure(
    z: Complexes, missing: Bools, sites: Bools, phases: Complexes, before: int, out: Floats
) -> None:
    """`phases` is a ring of the last second's z / |z|, which has had `before` time steps."""
    sides, channels, width = phases.shape
    for step in range(len(z)):
        for side in range(sides):
            amplitude, coherence, count = 0.0, 0.0, 0.0
            for channel in range(channels):
                if sites[side, channel]:
                    own, size, total = phases[side, channel], abs(z[step, side, channel]), 0j
                    own[(before + step) % width] = z[step, side, channel] / size if size else 0j
                    for phase in own:
                        total += phase
                    if not missing[step, channel]:
                        amplitude, coherence = amplitude + size, coherence + abs(total) / width
                        count += 1
            out[side, step] = amplitude / count
            out[sides + side, step] = coherence / count if before + step + 1 >= width else np.nan


class ResponseMeter:
    """Measures both responses in one trial, from the analytic signal z at each one's frequency.

    Amplitude is the mean of |z| over the electrodes of the opposite hemisphere.
    Coherence is |mean of z / |z|| over the last second: how steadily this one trial's response
    keeps its phase to the flicker. It is NaN until that second has passed.
    """

    def __init__(self, sides_hz: Sequence[float], channels: Sequence[str], lead: Floats) -> None:
        self._band = BandPass(np.array(sides_hz), _FWHM_HZ, lead)
        self._sites = np.array([_opposite(side, channels) for side in SIDES])
        self._phases = np.zeros((*self._sites.shape, _COHERENCE_STEPS), complex)
        self._steps = 0

    def update(self, slopes: Floats) -> dict[str, Floats]:
        """From the next (samples, channels) to each time step's fields of `Estimate`."""
        z = self._band(slopes)
        assert z.shape[1:] == self._sites.shape
        missing = np.ascontiguousarray(missing_steps(slopes))
        values = np.empty((len(_FIELDS), len(z)))
        _measure(z, missing, self._sites, self._phases, self._steps, values)
        self._steps += len(z)
        return dict(zip(_FIELDS, values, strict=True))


def _opposite(side: str, channels: Sequence[str]) -> list[bool]:
    """A mask of the channels in `_SITES`; failing those, of the hemisphere; failing those, all."""
    listed = [label in _SITES[side] for label in channels]
    pattern = r"[A-Z][A-Za-z]*\d*" + ("[02468]" if side == "left" else "[13579]")
    hemisphere = [bool(re.fullmatch(pattern, label)) for label in channels]
    return next(mask for mask in (listed, hemisphere, [True] * len(channels)) if any(mask))
