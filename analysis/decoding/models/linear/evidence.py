"""The likelihood of each target, from how well its predicted response fits the EEG."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.models.linear.regressors import LABELS, regressors
from sidelong.analysis.decoding.models.tags import Arrays, Known
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, has_nan, missing_steps
from sidelong.analysis.decoding.signal.whitening import Whitener, fill_in, only_bursts
from sidelong.session.arrays import Floats
from sidelong.session.design import Shown

_AHEAD = 32
"""Responses are predicted this many samples at a time."""


class Templates:
    """The whitened response that a model predicts, if each stimulus or none is attended."""

    def __init__(self, arrays: Arrays, shown: Shown, targets: Sequence[str]) -> None:
        tags = Known.load(arrays).match(shown)
        self._tags, self._probes_s = list(tags.values()), shown.probes_s
        self._weights = {
            kind: np.concatenate(
                [arrays[f"{kind}_{part}"][list(tags)] for part in ("common", "attended")], axis=2
            ).astype(np.float32)
            for kind in LABELS
            if f"{kind}_common" in arrays
        }
        names = [tag.name for tag in self._tags]
        self._own = (np.array(targets)[:, None] == np.array(names)).astype(np.float32)

    def __call__(self, first: int, count: int) -> Floats:
        """(samples, targets, components)."""
        both = sum(
            regressors(kind, self._tags, self._probes_s, first, count) @ weights
            for kind, weights in self._weights.items()
        )
        common, attended = np.split(both, 2, axis=2)
        return np.asarray(self._own @ attended.swapaxes(0, 1) + common.sum(axis=0)[:, None])


def log_likelihoods(white: Floats, weights: Floats, templates: Floats) -> Floats:
    """(steps, targets, delays), up to a constant.

    `white` is (samples, components), and `weights` are the steps'. `templates` begin early by the
    longest delay, and end late by as much.
    """
    delays = len(templates) - len(white) + 1
    if delays == 1:
        fits = np.vecdot(templates, white[:, None] - templates / 2)
        summed = np.add.reduce(fits.reshape(len(weights), STEP, -1, 1), axis=1)
        return np.asarray(summed * weights[:, None, None])
    rows = np.arange(len(white))[:, None] + np.arange(delays)[::-1]
    energies = np.einsum("tkc,tkc->tk", templates, templates) / 2
    moved = templates[rows].reshape(len(white), -1, white.shape[1])
    scores = (moved @ white.astype(np.float32)[..., None])[..., 0] - energies[rows].reshape(
        len(white), -1
    )
    steps = np.add.reduce(scores.reshape(len(weights), STEP, delays, -1), axis=1)
    return np.asarray((steps * weights[:, None, None]).swapaxes(1, 2))


class LinearEvidence:
    """Each step's log-likelihood of each target, given the steps before.

    Where onsets jitter, the trial's delay is unknown but fixed, and is summed over.
    """

    def __init__(self, arrays: Arrays, shown: Shown, targets: Sequence[str], lead: Floats) -> None:
        self._covariance, self._components = arrays["noise"][0, :, 0], arrays["components"]
        self._whitener = Whitener(arrays["noise"], np.ones(lead.shape[1], bool))
        self._past = fill_in(lead[LEAD - self._whitener.order :], self._covariance).astype(float)
        self._templates = Templates(arrays, shown, targets)
        self._delays = np.tile(arrays["delay_prior"], (len(targets), 1))
        self._reach = len(arrays["delay_prior"]) - 1
        self._next = -self._reach // 2
        self._ahead: Floats = np.empty((0, len(targets), self._components.shape[1]), np.float32)

    def update(self, slopes: Floats) -> Floats:
        """From (samples, channels) to (steps, targets)."""
        missing = missing_steps(slopes) if has_nan(slopes) else None
        if missing is not None and len(missing) > 1:
            cuts = STEP * (np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1)
            if len(cuts):
                return np.concatenate([self.update(run) for run in np.split(slopes, cuts)])
        x = np.concatenate((self._past, fill_in(slopes, self._covariance)))
        self._past = x[len(slopes) :]
        white, weights = self._whitener(x)
        if has_nan(weights):  # no channel had samples
            white, weights = np.nan_to_num(white), np.nan_to_num(weights)
        if (lacking := len(slopes) + self._reach - len(self._ahead)) > 0:
            count = -(-lacking // _AHEAD) * _AHEAD
            self._ahead = np.concatenate((self._ahead, self._templates(self._next, count)))
            self._next += count
        templates, self._ahead = (
            self._ahead[: len(slopes) + self._reach],
            self._ahead[len(slopes) :],
        )
        if missing is None:
            white = white.dot(self._components)
        else:  # the response in what is left of the whitened space
            seen = self._whitener.without(missing[0])
            white, templates = white @ seen, templates @ (self._components.T @ seen)
        scores = log_likelihoods(white, only_bursts(weights), templates)
        if not self._reach:
            return scores[..., 0]
        peaks = scores.max(axis=2, keepdims=True)
        likelihoods, totals = np.exp(scores - peaks), np.empty(scores.shape[:2])
        for likelihood, total in zip(likelihoods, totals, strict=True):
            joint = self._delays * likelihood + 1e-200
            total[:] = np.add.reduce(joint, axis=1)
            self._delays = joint / total[:, None]
        return np.asarray(np.log(totals) + peaks[..., 0])
