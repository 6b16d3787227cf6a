"""Bad channels made anew from the good ones, by MNE's spherical splines (Perrin et al., 1989)."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from sidelong.session.arrays import Floats

TEMPLATE = "colin27_1005"
"""MNE's montage from which every channel gets its position, by its name."""


@cache
def _template() -> tuple[Any, Floats]:
    """The montage, and the centre of the sphere that fits all of it, in MNE's head coordinates."""
    import mne

    montage = mne.channels.make_standard_montage(TEMPLATE)
    info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage, verbose="error")
    return montage, mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[1]


def why_not_interpolated(label: str, good: Sequence[str], least: int) -> str:
    """Why a channel cannot be interpolated from the good ones, or "" if it can."""
    placed = _template()[0].ch_names
    if label not in placed:
        return "its position is unknown"
    if (count := sum(name in placed for name in good)) < least:
        return f"{count} good channels have a known position, and {least} are needed"
    return ""


def spline_weights(bad: Sequence[str], good: Sequence[str]) -> Floats:
    """The weights, (bad, good), that interpolate. A good channel without a position gets 0."""
    import mne

    montage, origin = _template()
    placed = np.isin(good, montage.ch_names)
    labels = [*bad, *np.array(good)[placed].tolist()]
    info = mne.create_info(labels, 1.0, "eeg").set_montage(montage, verbose="error")
    info["bads"] = list(bad)
    # Interpolation is linear, so its response to each channel alone is its matrix.
    impulses = mne.EvokedArray(np.eye(len(labels)), info, verbose="error")
    response = impulses.interpolate_bads(origin=origin, verbose="error").data
    weights = np.zeros((len(bad), len(good)), np.float32)
    weights[:, placed] = response[: len(bad), len(bad) :]
    return weights
