"""Learning the responses by regression, with priors that are learnt too (empirical Bayes).

With X_s the regressors of stimulus s, the whitened EEG while k is attended is

    u(t) = Σ_s X_s(t)·(G + G_s) + X_k(t)·(H + H_k) + ε,    ε ~ N(0, I / w).

G is what a stimulus evokes anyway, and H what attention adds. Both have a part that the stimuli
share and a part of each one's own. Twenty codes that are looked at in turn share nearly all, so
two trials of each are enough; four places on one frequency differ only in their own parts.

Each part is a block of weights (regressors, channels) with the prior N(0, diag(τ) ⊗ Σ). Blocks are
solved in turn on the residuals of the others (backfitting).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sidelong.analysis.decoding.models.linear.regressors import (
    LABELS,
    PERIODIC,
    has_regressors,
    regressors,
)
from sidelong.analysis.decoding.models.stimuli import TrainedStimuli
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import Shown

Matrix = Any
"""Regressors as (samples, regressors). Those of an onset are sparse, if there are many samples."""

_MOST_GROUPS = 16
"""With more sets of stimuli than this, only a flicker's steady response is learnt."""
_MOST_DENSE_SAMPLES = 3000
_SWEEPS = (2, 2)
"""For each pass over the blocks, how often τ is updated in it."""
_LEAST_VARIANCE = 0.02
"""The prior variance that every direction keeps, as a share of its noise's."""
_DAMPING = 2.0
"""Degrees of freedom that damp each update of a latency's or a frequency's prior."""


@dataclass(frozen=True)
class WhitenedTrial:
    """A whitened and labelled trial, from its onset."""

    white: Floats
    """(samples, channels)"""
    weights: Floats
    """Each sample's weight; 0 where the target is not known."""
    targets: Ints
    """For each sample, the target's index in `TrainedStimuli`; -1 for none."""
    shown: Shown


@dataclass(frozen=True, eq=False)
class ResponseWeights:
    """The weights of one kind of regressor, as (trained stimuli, regressors, channels)."""

    common: Floats
    """Each stimulus's part of the response that does not depend on what is attended."""
    attended: Floats
    """What attention adds to each stimulus's response."""


def fit_responses(
    trials: Sequence[WhitenedTrial], stimuli: TrainedStimuli, rough: bool = False
) -> dict[str, ResponseWeights]:
    """Fit each kind of regressor that any stimulus has.

    A `rough` fit is quicker. It leaves out G_s and H_k, and learns only the steady part of flicker.
    """
    sums = _SummedTrials(trials, stimuli)
    unused = "flicker" if rough or len(sums.groups) > _MOST_GROUPS else "hz"
    columns = {kind: each for kind in LABELS if kind != unused and (each := sums.regressors(kind))}
    # A code's edges explain its onset better than a few trials could. A flicker's harmonics do not.
    tags = [tag.code or tag.hz for tag in trials[0].shown.tags]
    own_onsets = "flicker" in columns or not all(tags) or len(set(tags)) < len(tags)
    families = [
        family
        for own in ((False,) if rough else (False, True))
        for kind, each in columns.items()
        if own_onsets or not (own and kind == "onset")
        for family in _families(kind, each, stimuli, sums, own)
    ]
    for rounds in _SWEEPS:
        for family in families:
            family.improve(sums, rounds)
    found = {}
    for kind in columns:
        shape = len(stimuli.tags), LABELS[kind].shape[1], sums.channels
        found[kind] = ResponseWeights(np.zeros(shape), np.zeros(shape))
    for family in families:
        for block in family.blocks:
            for index, share in block.shares.items():
                found[family.kind].common[index] += share * block.weights
            found[family.kind].attended[block.attended] += block.weights
    return found


@dataclass
class _AttendedSamples:
    """The samples at which one tag was attended."""

    rows: Ints
    weights: Floats
    """Σ w, as a column."""
    residual: Floats
    """Σ w·u, minus the present estimate of what attention adds."""


class _SummedTrials:
    """Trials that show the same stimuli, summed sample by sample. The sums are concatenated."""

    def __init__(self, trials: Sequence[WhitenedTrial], stimuli: TrainedStimuli) -> None:
        alike: dict[object, list[WhitenedTrial]] = {}
        for trial in trials:
            alike.setdefault((trial.shown.tags, tuple(trial.shown.probes_s)), []).append(trial)
        self._stimuli, self.channels = stimuli, trials[0].white.shape[1]
        self.groups: list[tuple[Shown, slice]] = []
        parts: dict[int, list[tuple[Ints, Floats, Floats]]] = {}
        length = 0
        for group in alike.values():
            rows = slice(length, length := length + max(len(trial.white) for trial in group))
            self.groups.append((group[0].shown, rows))
            for target in np.unique(np.concatenate([trial.targets for trial in group])).tolist():
                weights = np.zeros((rows.stop - rows.start, 1), np.float32)
                total = np.zeros((len(weights), self.channels), np.float32)
                for trial in (trial for trial in group if target in trial.targets):
                    own = (trial.weights * (trial.targets == target))[:, None]
                    weights[: len(own)] += own
                    total[: len(own)] += own * trial.white
                used = np.flatnonzero(weights)
                parts.setdefault(target, []).append((rows.start + used, weights[used], total[used]))
        self.targets = {
            target: _AttendedSamples(*map(np.concatenate, zip(*each, strict=True)))
            for target, each in parts.items()
        }
        self.weights = np.zeros((length, 1), np.float32)
        self.residual = np.zeros((length, self.channels), np.float32)
        """Σ w·u over all targets, minus all that the present weights explain."""
        self.common = np.zeros_like(self.residual)
        """The present estimate of the response that does not depend on what is attended."""
        for each in self.targets.values():
            self.weights[each.rows] += each.weights
            self.residual[each.rows] += each.residual

    def regressors(self, kind: str) -> dict[int, Matrix]:
        """This kind's regressors of each stimulus that has them; 0 where it was not shown."""
        parts: dict[int, dict[int, Matrix]] = {}  # by stimulus, and then by the group's first row
        for shown, rows in self.groups:
            candidates = self._stimuli.candidates(shown)
            if tags := {n: tag for n, tag in candidates.items() if has_regressors(tag, kind)}:
                length = rows.stop - rows.start
                each = regressors(kind, list(tags.values()), shown.probes_s, 0, length)
                onset = sparse.csr_array(each[0]) if self._is_sparse(kind) else None
                for index, values in zip(tags, each, strict=True):
                    parts.setdefault(index, {})[rows.start] = values if onset is None else onset
        return {index: self._joined(kind, each) for index, each in parts.items()}

    def _is_sparse(self, kind: str) -> bool:
        return kind == "onset" and len(self.weights) > _MOST_DENSE_SAMPLES

    def _joined(self, kind: str, parts: dict[int, Matrix]) -> Matrix:
        """One stimulus's regressors in all groups, with zeros for those that lack it."""
        zeros = sparse.csr_array if self._is_sparse(kind) else np.zeros
        blocks = []
        for _, rows in self.groups:
            shape = rows.stop - rows.start, LABELS[kind].shape[1]
            blocks.append(
                parts[rows.start] if rows.start in parts else zeros(shape, dtype=np.float32)
            )
        return sparse.vstack(blocks) if self._is_sparse(kind) else np.vstack(blocks)


class _WeightBlock:
    """Weights whose regressors are common to every sample, plus those of the attended tag."""

    def __init__(self, columns: dict[int, Matrix], sums: _SummedTrials, attention: bool) -> None:
        """Attention's regressors are centred, so that they overlap little with the others."""
        self.attended = list(columns) if attention else []
        """The tags to whose attended response the weights add."""
        targets = {n: sums.targets[n] for n in self.attended if n in sums.targets}
        shares = {n: -float(one.weights.sum() / sums.weights.sum()) for n, one in targets.items()}
        self.shares = shares if attention else dict.fromkeys(columns, 1.0)
        """The factor by which each tag's regressors enter the common ones."""
        zeros = 0 * columns[min(columns)]
        self._common = sum((share * columns[n] for n, share in self.shares.items()), zeros)
        self._while_attended = [(columns[n][one.rows], one) for n, one in targets.items()]
        self.gram = _product(self._common, sums.weights, self._common)
        # Where tags are equal, centring cancels their shared regressors down to rounding errors.
        self.gram += attention * 1e-5 * np.diag(np.diag(self.gram))
        for own, target in self._while_attended:
            cross = _product(own, target.weights, self._common[target.rows])
            self.gram += _product(own, target.weights, own) + cross + cross.T
        self.weights: Floats = np.zeros((len(self.gram), sums.channels))

    def moments(self, sums: _SummedTrials) -> Floats:
        """Xᵀ·w·u of the other blocks' residuals."""
        total = self._common.T @ sums.residual + self.gram @ self.weights
        for own, target in self._while_attended:
            total += own.T @ (target.residual - target.weights * sums.common[target.rows])
        return np.asarray(total)

    def set(self, weights: Floats, sums: _SummedTrials) -> None:
        """Set new weights, and update the residuals."""
        change, self.weights = (weights - self.weights).astype(np.float32), weights
        sums.common += (common := self._common @ change)
        sums.residual -= sums.weights * common
        for own, target in self._while_attended:
            target.residual -= (explained := target.weights * (own @ change))
            sums.residual[target.rows] -= explained


def _product(a: Matrix, weights: Floats, b: Matrix) -> Floats:
    product = a.T @ (b * weights)
    return np.asarray(product.toarray() if sparse.issparse(product) else product, float)


class _BlockFamily:
    """Blocks that share one prior."""

    def __init__(self, kind: str, blocks: list[_WeightBlock]) -> None:
        self.kind, self.blocks = kind, blocks
        self._grams = np.array([block.gram for block in blocks])
        self._level = 0.0
        self._set_prior_sizes(np.ones(self._grams.shape[1]))

    def _set_prior_sizes(self, sizes: Floats) -> None:
        """Set τ, and find the axes along which prior and data are both independent."""
        self._sizes, root = sizes, np.sqrt(sizes)[:, None]
        precisions, self._axes = np.linalg.eigh(root * self._grams * root.T)
        self._precisions = np.maximum(precisions, 1e-9 * precisions.max() + 1e-30)[..., None]

    def improve(self, sums: _SummedTrials, rounds: int) -> None:
        """Learn the prior, then set each block to its posterior mean."""
        moments = np.array([block.moments(sums) for block in self.blocks])
        for left in range(rounds, -1, -1):
            root, axes, precisions = np.sqrt(self._sizes)[:, None], self._axes, self._precisions
            seen = axes.swapaxes(1, 2) @ (root * moments)
            variances, patterns = self._spatial_prior(seen, precisions)
            gains = variances / (1 + precisions * variances)
            if left:
                standard = axes @ (seen @ patterns * gains)
                used = axes**2 @ (precisions * gains).sum(axis=2, keepdims=True)
                squares = (standard**2 / variances).sum(axis=(0, 2))
                self._update_prior_sizes(squares, used.sum(axis=(0, 2)))
        for block, own, gain in zip(self.blocks, root * axes, gains, strict=True):
            block.set(own @ (own.T @ block.moments(sums) @ patterns * gain) @ patterns.T, sums)

    def _spatial_prior(self, seen: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        """Σ's eigenvalues and eigenvectors: what lies above the Marchenko-Pastur edge of noise."""
        weights = precisions / (1 + precisions * self._level) ** 2
        weights /= weights.sum()
        rows = (seen * np.sqrt(weights / precisions)).reshape(-1, seen.shape[2])
        powers, patterns = np.linalg.eigh(rows.T @ rows)
        ratio = len(powers) * float((weights**2).sum())
        centre = powers - 1 - ratio
        above = powers > (1 + np.sqrt(ratio)) ** 2
        spikes = above * (centre + np.sqrt(np.maximum(centre**2 - 4 * ratio, 0))) / 2
        spread = max(float((powers - spikes).mean()) - 1, 0) + _LEAST_VARIANCE
        variances = (spikes + spread) / float((weights * precisions).sum())
        self._level = float(variances.max())
        return variances, patterns

    def _update_prior_sizes(self, squares: Floats, used: Floats) -> None:
        """MacKay's (1992) update of τ, for each label that regressors share."""
        for labels in LABELS[self.kind]:
            seen, expected = np.bincount(labels, squares), np.bincount(labels, used)
            factors = (seen + _DAMPING) / (expected + _DAMPING)
            self._sizes, squares = self._sizes * factors[labels], squares / factors[labels]
        self._level *= self._sizes.max()
        self._set_prior_sizes(np.maximum(self._sizes / self._sizes.max(), 1e-4))


def _families(
    kind: str, columns: dict[int, Matrix], stimuli: TrainedStimuli, sums: _SummedTrials, own: bool
) -> Iterator[_BlockFamily]:
    """The blocks of G and then H: each stimulus's `own` parts, or else the shared parts."""
    shared: dict[float, dict[int, Matrix]] = {}
    for index, values in columns.items():
        shared.setdefault(stimuli.tags[index].hz * (kind in PERIODIC), {})[index] = values
    sets = list(shared.values())
    if own:
        sets = [{index: each[index]} for each in sets if len(each) > 1 for index in each]
    for attention in (False, True):
        if sets and (attention or not own or kind != "onset"):  # all stimuli appear at once
            yield _BlockFamily(kind, [_WeightBlock(each, sums, attention) for each in sets])
