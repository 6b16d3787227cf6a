"""Gaze around each bullseye: saccades, and whether its place depends on the bullseye's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from sidelong.session.arrays import Floats, Ints

_SLIDE_S = 0.01


def largest_steps_deg(
    samples: Sequence[tuple[Floats, Floats]],
    table: pd.DataFrame,
    window_s: tuple[float, float],
    width_s: float,
) -> Floats:
    """Each epoch's largest step of gaze, or 0 if it has no gaze.

    A step is the distance between the mean gaze in the two halves of `width_s`, which slides
    through the window by 10 ms. `samples` has each session's times and (samples, 2) places.
    """
    starts_s = np.arange(window_s[0], window_s[1] - width_s + 1e-9, _SLIDE_S)
    edges_s, largest = starts_s + np.array([[0], [width_s / 2], [width_s]]), np.zeros(len(table))
    for row, (session, onset_s) in enumerate(zip(table["session"], table["onset"], strict=True)):
        times, places = samples[session]
        first, last = np.searchsorted(times, onset_s + np.array(window_s))
        sums = np.zeros((last - first + 1, 2))
        np.cumsum(places[first:last], axis=0, dtype=float, out=sums[1:])
        edges = np.searchsorted(times[first:last], onset_s + edges_s)
        edges = edges[:, np.diff(edges, axis=0).all(axis=0)]
        before, after = np.diff(sums[edges], axis=0) / np.diff(edges, axis=0)[..., None]
        largest[row] = np.hypot(*(after - before).T).max(initial=0)
    return largest


def position_effect_p(gaze_deg: Floats, position: Ints, trial: Ints) -> float:
    """The p of the hypothesis that gaze, (epochs, 2), is the same for all positions.

    It is a one-way ANOVA of the trials' means in x and in y, corrected for these two tests.
    """
    means = pd.DataFrame(gaze_deg).groupby([position, trial]).mean().dropna()
    fitted = means.groupby(level=0).transform("mean")
    degrees = (count := means.index.get_level_values(0).nunique()) - 1, len(means) - count
    if min(degrees) < 1:
        return 1.0
    between = np.square(fitted - means.mean()).sum() / degrees[0]
    within = np.square(means - fitted).sum() / degrees[1]
    return float(min(1, 2 * special.fdtrc(*degrees, (between / (within + 1e-12)).max())))
