"""Following one trial's tags, each on its own, and comparing their odds."""

import math
from itertools import pairwise

import numpy as np

from sidelong.analysis.decoding.models.tagged.evidence import (
    MEMORY_S,
    Evidence,
    ForwardFilter,
    Response,
)
from sidelong.analysis.decoding.models.tags import Arrays
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.signal.lines import Lines
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Complexes, Floats

NONE_ODDS = 0.1
"""The prior odds that no tag is attended. Then all are reported as equally likely."""
_FADE_STEPS = 8
"""Memory fades at every multiple of this, so the steps between can be scored together."""


class TagFollower:
    """The probability that each of the `shown` tags is the attended one."""

    states = 1
    _rank: int | None = None

    def __init__(self, arrays: Arrays, lines: Lines, shown: list[int]) -> None:
        self.lines = lines[shown]
        self._response = Response(
            arrays["means"][shown], arrays["spread"][shown], arrays["phase_prior"][shown]
        )
        self._scale, prior = float(arrays["scale"]), self._response.phase_prior
        self._filter = ForwardFilter(prior, 1 / max(2, len(shown)), float(arrays["switches_per_s"]))
        self._evidence: Evidence | None = None
        self._step = 0

    def whitened_by(self, whitener: Whitener | None) -> None:
        """Take the filter that the next steps have passed; None if they have no channel."""
        self._evidence = None
        if whitener is not None:
            response = self._response.through(whitener.response(self.lines.hz))
            multiples = self.lines.harmonic[0].astype(float)
            self._evidence = Evidence(response, multiples, self._scale, self._rank)

    def update(self, z: Complexes, weights: Floats) -> Floats:
        """From (T, lines, channels) and (T,) to (T, tags, 1)."""
        tags, phases = self._response.phase_prior.shape
        z = z.reshape(len(z), *self.lines.source.shape, z.shape[2]).transpose(1, 2, 0, 3)
        first, self._step, parts = self._step, self._step + len(weights), []
        cuts = range(_FADE_STEPS - first % _FADE_STEPS, len(weights), _FADE_STEPS)
        for start, stop in pairwise([0, *cuts, len(weights)]):
            if self._evidence is None:
                scores = np.zeros((stop - start, tags, 2, phases))
            else:
                scores = self._evidence.update(z[:, :, start:stop], weights[start:stop])
            parts.append(self._filter.update(scores))
            if (first + stop) % _FADE_STEPS == 0:
                kept = self._filter.continuity() * math.exp(-_FADE_STEPS * STEP_S / MEMORY_S)
                if self._evidence is not None:
                    self._evidence.fade(kept)
        return self._report(np.concatenate(parts))

    def _report(self, belief: Floats) -> Floats:
        odds = belief[..., 1:] / belief[..., :1] * (belief.shape[1] - 1) + NONE_ODDS
        choices: Floats = odds / np.add.reduce(odds, axis=1, keepdims=True)
        return choices


class TagRatios(TagFollower):
    """Gives each step's log-likelihood ratio, attended to ignored, in place of a probability."""

    _rank = 4  # with twenty tags, reading every direction takes a millisecond a step
    _last: Floats | None = None

    def _report(self, belief: Floats) -> Floats:
        first = self._filter.start if self._last is None else self._last
        expected = np.concatenate((first, belief[:-1])) @ self._filter.switch
        self._last = belief[-1:]
        logs = np.log(belief / expected + 1e-300)
        return np.asarray(logs[..., 1:] - logs[..., :1])
