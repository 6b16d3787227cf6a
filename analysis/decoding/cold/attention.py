"""The forward filter that follows the target, and the size of its response, through a trial."""

import numpy as np

from sidelong.analysis.decoding.cold.sizes import NONE_SHARE, SizePriors
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.compiled import kernel

_RESIZE = 0.5 * STEP_S
"""The probability that a response's size is drawn afresh in a time step."""


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[::1], f8, f8, f8[:, :, ::1])")
def _follow(
    fits: Floats,
    priors: Floats,
    beliefs: Floats,
    nones: Floats,
    switch: float,
    none_share: float,
    out: Floats,
) -> None:
    """`priors` and `beliefs` have the attended sizes at each ratio, and then the ignored ones."""
    steps, tags, sizes = fits.shape
    targets = np.empty(tags)
    for ratio in range(len(nones)):
        attended, ignored = beliefs[ratio], beliefs[len(nones) + ratio]
        if_attended, if_ignored = priors[ratio], priors[len(nones) + ratio]
        for step in range(steps):
            total = none = (1 - switch) * nones[ratio] + switch * none_share
            for tag in range(tags):
                before = fit_if_ignored = after = 0.0
                for size in range(sizes):
                    before += attended[tag, size]
                    kept = (1 - _RESIZE) * ignored[tag, size] + _RESIZE * if_ignored[tag, size]
                    ignored[tag, size] = kept * fits[step, tag, size]
                    fit_if_ignored += ignored[tag, size]
                fresh = (1 - switch) * _RESIZE * before + switch * (1 - none_share) / tags
                for size in range(sizes):
                    ignored[tag, size] /= fit_if_ignored
                    kept = (1 - switch) * (1 - _RESIZE) * attended[tag, size]
                    kept += fresh * if_attended[tag, size]
                    attended[tag, size] = kept * fits[step, tag, size] / fit_if_ignored
                    after += attended[tag, size]
                targets[tag] = after
                total += after
            nones[ratio] = none / total
            for tag in range(tags):
                out[step, ratio, tag] = (targets[tag] + none / tags) / total
                for size in range(sizes):
                    attended[tag, size] /= total


class AttentionFilter:
    """P(target, size | EEG so far) at each ratio.

    A tag's likelihood as the target is divided by its likelihood if it were ignored. The
    probability that no tag is attended is shared among all.
    """

    def __init__(self, priors: SizePriors, switches_per_s: float) -> None:
        ratios, tags, _ = priors.attended.shape
        self._priors = np.ascontiguousarray(np.concatenate((priors.attended, priors.ignored)))
        self._beliefs = self._priors.copy()
        self._beliefs[:ratios] *= (1 - NONE_SHARE) / tags
        self._nones = np.full(ratios, NONE_SHARE)
        self._switch = float(-np.expm1(-switches_per_s * STEP_S))

    def update(self, scores: Floats) -> Floats:
        """From the next log-likelihoods (T, K, S) to the targets' probabilities (T, R, K)."""
        if scores.shape[1:] != self._priors.shape[1:]:
            raise ValueError(f"scores of shape {scores.shape} do not fit the filter")
        fits, out = (
            np.exp(scores.clip(-100, 100), order="C"),
            np.empty((len(scores), len(self._nones), scores.shape[1])),
        )
        state = self._priors, self._beliefs, self._nones
        _follow(fits, *state, self._switch, NONE_SHARE, out)
        return out
