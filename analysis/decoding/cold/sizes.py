"""How large a response is to be expected of an attended tag, and of an ignored one.

A size is the response's power in one time step, in units of the whitened noise. Each tag has a
usual size g when it is attended, and r·g when it is ignored. The ratio r is the same for all tags:
0 for a person who looks at the target, and not far below 1 with covert attention. The tags' g
scatter around a common centre, and a trial's size around g. All are inferred on grids.

If every tag responds in every trial, the larger response need not be the attended one. The larger
ratios then explain the trials best, and they make the estimates unsure. At the ratio 1 attention
has no effect, as in EEG without any response, and the estimates are at chance.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sidelong.session.arrays import Floats

_LOG_SIZES = np.linspace(np.log(0.01), np.log(100), 12)
SIZES = np.append(0, np.exp(_LOG_SIZES[1:]))
"""The smallest size stands for all that are too small to detect."""
NONE_SHARE = 0.05
"""The prior probability that no tag is attended."""
_RATIOS = np.array([0, 0.03, 0.1, 0.3, 0.55, 0.8, 1])
_RATIO_PRIOR = np.array([0.6, 0.05, 0.05, 0.05, 0.05, 0.05, 0.15])
_LOG_USUAL = np.linspace(np.log(0.005), np.log(100), 24)
_TYPICAL, _SD_OF_PEOPLE, _SD_OF_TAGS, _SD_OF_TRIALS = 0.2, 1.5, 0.7, 0.35
"""The centre's prior median, and standard deviations of the logarithm of size."""
_FAINTEST = 0.06
"""Errors in the model of the noise can imitate a smaller g. The ratio 1 goes with those alone."""
_WRONG_LABELS = 0.02
_SKILL_WEIGHT, _LABELLED_SKILL_WEIGHT = 3.0, 1.0
"""A trial's estimates count as so many independent ones. Scores against a label vary more than
those against the decoder's own probabilities, so a few lucky trials would otherwise mislead."""
_MOST_EVIDENCE = 8.0
_KEPT = 0.98
"""The share of the evidence from earlier trials that outlasts one more."""


def _scatter(values: Floats, centres: Floats, sd: float) -> Floats:
    """Normal distributions over `values` on a new last axis. A tenth is three times as wide."""
    distances = ((values - centres[..., None]) / sd) ** 2 / 2
    mixed: Floats = 0.9 * softmax(-distances, axis=-1) + 0.1 * softmax(-distances / 9, axis=-1)
    return mixed


_CENTRE = _scatter(_LOG_USUAL, np.log(np.where(_RATIOS < 1, _TYPICAL, _FAINTEST)), _SD_OF_PEOPLE)
_POSSIBLE = np.where(
    _RATIOS[:, None, None] < 1, np.log(_FAINTEST) <= _LOG_USUAL, np.log(_FAINTEST) > _LOG_USUAL
)
_USUAL = _scatter(_LOG_USUAL, _LOG_USUAL, _SD_OF_TAGS) * _POSSIBLE
_USUAL /= _USUAL.sum(axis=2, keepdims=True)
"""p(centre | r) and p(g | r, centre)."""
_ATTENDED = _scatter(_LOG_SIZES, _LOG_USUAL, _SD_OF_TRIALS)
_IGNORED = _scatter(_LOG_SIZES, _LOG_USUAL + np.log(_RATIOS + 1e-30)[:, None], _SD_OF_TRIALS)
"""p(size | g) and p(size | r, g)."""


class SizePriors(NamedTuple):
    """What is expected of the next trial."""

    ratios: Floats
    """The weight of each ratio's estimates, as (R,)."""
    attended: Floats
    ignored: Floats
    """The probability of each size, as (R, K, S)."""


@dataclass(frozen=True, eq=False)
class ResponseSizes:
    """What the trials so far say about the sizes. A tag is known by any key."""

    ratios: Floats = field(default_factory=lambda: np.zeros(len(_RATIOS)))
    """The log-likelihood of each ratio."""
    usual: Mapping[Hashable, Floats] = field(default_factory=dict)
    """For each tag, the log-likelihood of g at each ratio."""
    chosen: Mapping[Hashable, float] = field(default_factory=dict)
    """In how many trials each tag was the target."""
    skill: Floats = field(default_factory=lambda: np.zeros(len(_RATIOS)))
    """How well each ratio's estimates during a trial predicted what the finished trial showed."""

    def priors(self, tags: Sequence[Hashable]) -> SizePriors:
        """The sizes to expect in a trial with these tags."""
        usual = self._usual(tags)
        silent = _posterior(self.ratios)[-1]
        weights = (1 - silent) * _posterior(self.skill) + silent * (_RATIOS == 1)
        return SizePriors(weights, usual @ _ATTENDED, usual @ _IGNORED)

    def scored(self, estimates: Floats, targets: Floats, labelled: bool) -> "ResponseSizes":
        """Score a trial's estimates (T, R, K) against its targets' final probabilities (K,).

        The likeliest ratio need not estimate best: during a trial, a strong response also shows at
        the neighbouring tags, which then seem too large to be ignored.
        """
        scores = np.log(estimates + _WRONG_LABELS / len(targets)).mean(axis=0)
        targets = targets + (1 - targets.sum()) / len(targets)
        weight = _LABELLED_SKILL_WEIGHT if labelled else _SKILL_WEIGHT
        return replace(self, skill=_limited(_KEPT * self.skill + weight * scores @ targets))

    def after(
        self, tags: Sequence[Hashable], scores: Floats, label: Floats | None
    ) -> tuple["ResponseSizes", Floats]:
        """Learn from a trial's log-likelihoods (K, S), and give each tag's chance to be its target.

        `label` is 1 for the target and 0 for the other tags.
        """
        fits = np.exp(scores - scores.max(axis=1, keepdims=True)) + 1e-30
        if_attended, if_ignored = fits @ _ATTENDED.T, fits @ _IGNORED.swapaxes(1, 2)
        usual, (shares, none) = self._usual(tags), self._expected_targets(tags, label)
        ignored = np.vecdot(usual, if_ignored)
        odds = shares * np.vecdot(usual, if_attended) / ignored
        total = odds.sum(axis=1) + none
        others = np.maximum(total[:, None] - odds, none)
        evidence = np.log(shares[..., None] * if_attended + others[..., None] * if_ignored)
        ratios = _KEPT * self.ratios + np.log(total) + np.log(ignored).sum(axis=1)
        targets = _posterior(ratios) @ (odds / total[:, None])
        tables, chosen = dict(self.usual), dict(self.chosen)
        for index, tag in enumerate(tags):
            tables[tag] = _limited(_KEPT * tables.get(tag, 0.0) + evidence[:, index])
            chosen[tag] = _KEPT * chosen.get(tag, 0.0) + targets[index]
        return ResponseSizes(_limited(ratios), tables, chosen, self.skill), targets

    def _usual(self, tags: Sequence[Hashable]) -> Floats:
        """p(g | r, trials so far), as (R, K, sizes)."""
        unknown = np.zeros((len(_RATIOS), len(_LOG_USUAL)))
        every = dict.fromkeys(tags, unknown) | dict(self.usual)
        own = softmax(np.stack(list(every.values()), axis=1), axis=2)
        of_centre = np.log(own @ _USUAL.swapaxes(1, 2) + 1e-300)
        from_others = np.log(_CENTRE[:, None]) + of_centre.sum(axis=1, keepdims=True) - of_centre
        usual = ((own + 1e-100) * (softmax(from_others, axis=2) @ _USUAL))[:, : len(tags)]
        return np.asarray(usual / usual.sum(axis=2, keepdims=True))

    def _expected_targets(
        self, tags: Sequence[Hashable], label: Floats | None
    ) -> tuple[Floats, float]:
        """The prior of a finished trial's target at each ratio, as (R, K), and that of none.

        Where ignored tags are nearly silent, a tag may be the target far more often than others.
        Otherwise a run of trials with one target would be taken for an ignored response. This
        serves only learning: every trial's estimates begin with all targets equally likely.
        """
        shares = np.full((len(_RATIOS), len(tags)), 1 / len(tags))
        if label is not None:
            none = (1 - label.sum()) + _WRONG_LABELS * NONE_SHARE
            return label + _WRONG_LABELS * shares, float(none)
        counts = np.array([self.chosen.get(tag, 0.0) for tag in tags]) + 0.25
        shares[_RATIOS <= 0.1] = counts / counts.sum()
        return (1 - NONE_SHARE) * shares, NONE_SHARE


def _limited(fits: Floats) -> Floats:
    """Limit the log-likelihoods on the last axis, so that a few new trials can outweigh them."""
    return np.asarray(np.maximum(fits - fits.max(axis=-1, keepdims=True), -_MOST_EVIDENCE))


def _posterior(ratios: Floats) -> Floats:
    return np.asarray(softmax(ratios + np.log(_RATIO_PRIOR)))
