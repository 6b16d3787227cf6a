"""The exponentiated cosine of Foster et al. (2021), fitted to many tuning functions at once.

For a fixed concentration the curve is linear, so one matrix product tries a whole grid.
"""

from dataclasses import dataclass

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError

_CHUNK = 2048
_CONCENTRATIONS = 160


@dataclass(frozen=True)
class Tuning:
    """Curves f(x) = a·exp(k·(cos(x/2) − 1)) + b, with x/2 as in the paper. Fields share a shape."""

    amplitude: Floats
    concentration: Floats
    baseline: Floats

    @property
    def width_deg(self) -> Floats:
        """The curve's full width halfway between its baseline and its peak."""
        return np.asarray(4 * np.degrees(np.arccos(1 - np.log(2) / self.concentration)))

    def __call__(self, offsets_deg: Floats) -> Floats:
        """The curves, (..., offsets)."""
        shape = _bump(self.concentration, offsets_deg)
        return self.amplitude[..., None] * shape + self.baseline[..., None]


def channel_offsets_deg(channels: int = 8) -> Floats:
    """The axis of a centred tuning function: −180, −135, …, 135."""
    return (np.arange(channels) - channels // 2) * 360 / channels


def fit_tuning(ctf: Floats, concentration: tuple[float, float] = (1, 100)) -> Tuning:
    """Fit the paper's exponentiated cosine, a·exp(k·(cos(x/2) − 1)) + b, to tuning functions.

    a and b are solved exactly on a grid of k. The best k is then interpolated between its
    neighbours by a parabola, so that widths do not tie.

    Parameters
    ----------
    ctf : array, shape (..., channels)
        Centred tuning functions of four or more channels, from an offset of −180° upwards.
    concentration : pair of float
        The bounds of k.

    Returns
    -------
    Tuning
        ``amplitude``, ``concentration``, ``baseline`` and ``width_deg``, each of shape (...). Call
        it with offsets in degrees to get the curves.
    """
    if ctf.shape[-1] < 4 or not np.isfinite(ctf).all():
        raise InputError("A tuning function needs at least four channels, all of them finite.")
    offsets, rows = channel_offsets_deg(ctf.shape[-1]), ctf.reshape(-1, ctf.shape[-1])
    grid = np.log(np.geomspace(*concentration, _CONCENTRATIONS))
    shapes = _bump(np.exp(grid), offsets)
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    log_k = np.empty(len(rows))
    for start in range(0, len(rows), _CHUNK):
        explained = np.square(rows[start : start + _CHUNK] @ shapes.T)
        best = explained.argmax(axis=1)
        inner = np.clip(best, 1, len(grid) - 2)
        left, top, right = np.take_along_axis(explained, inner[:, None] + [-1, 0, 1], 1).T
        bend = 2 * top - left - right
        vertex = inner + (right - left) / (2 * np.where(bend > 0, bend, np.inf))
        place = np.where(bend > 0, np.clip(vertex, 0, len(grid) - 1), best)
        log_k[start : start + _CHUNK] = grid[0] + (grid[1] - grid[0]) * place
    shape = _bump(np.exp(log_k), offsets)
    centred = shape - shape.mean(axis=1, keepdims=True)
    height = np.vecdot(centred, rows) / np.vecdot(centred, centred)
    baseline = rows.mean(axis=1) - height * shape.mean(axis=1)
    return Tuning(*(value.reshape(ctf.shape[:-1]) for value in (height, np.exp(log_k), baseline)))


def _bump(concentration: Floats, offsets_deg: Floats) -> Floats:
    fall = np.cos(np.radians(offsets_deg) / 2) - 1
    return np.asarray(np.exp(np.multiply.outer(concentration, fall)))
