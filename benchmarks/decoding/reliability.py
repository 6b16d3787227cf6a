"""Accuracy against confidence."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binomtest

from sidelong.session.arrays import Bools, Floats

_EDGES = (0.55, 0.7, 0.85, 0.95)
_FEWEST = 8


def plot(panels: Mapping[str, tuple[Sequence[float], Bools, Floats]], path: Path) -> None:
    """A row for each data set and a panel for each window, so that no bin holds a trial twice."""
    figure = Figure((12, 2.9 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), 5, sharex=True, sharey=True, squeeze=False)
    for row, (title, (windows_s, rights, confidences)) in zip(grid, panels.items(), strict=True):
        for axes, window_s, right, confidence in zip(
            row, windows_s, rights, confidences, strict=False
        ):
            axes.plot([0, 1], [0, 1], color="0.7", linewidth=1)
            bins = np.digitize(confidence, _EDGES)
            for mine in (bins == index for index in np.unique(bins)):
                if mine.sum() >= _FEWEST:
                    x, y = confidence[mine].mean(), right[mine].mean()
                    low, high = binomtest(right[mine].sum(), mine.sum()).proportion_ci(
                        0.95, "wilson"
                    )
                    axes.vlines(x, low, high, color="#0072B2")
                    axes.plot(x, y, "o", color="#0072B2", markersize=4)
                    axes.annotate(str(mine.sum()), (x, low - 0.02), ha="center", va="top", size=7)
            axes.set(title=f"{title}, {window_s:g} s", xlim=(0.3, 1.03), ylim=(0, 1.03))
            axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "Confidence. Bars are 95% Wilson intervals, with the number of trials.", size=10
    )
    figure.supylabel("Accuracy on held-out real trials", size=10)
    figure.savefig(path, dpi=110)
    print(f"\nThe reliability plot is in {path}.")
