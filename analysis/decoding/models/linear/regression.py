"""Learning the responses by regression, with priors that are learnt too (empirical Bayes).

With X_s the regressors of stimulus s, the whitened EEG while k is attended is

    u(t) = Σ_s X_s(t)·(G + G_s) + X_k(t)·(H + H_k) + ε,    ε ~ N(0, I / w).

G is what a stimulus evokes anyway, and H what attention adds. Both have a part that the stimuli
share and a part of each one's own. Twenty codes that are looked at in turn share nearly all, so
two trials of each are enough; four places on one frequency differ only in their own parts.

Each part is a block of weights (regressors, channels) with the prior N(0, diag(τ) ⊗ Σ). Blocks are
solved in turn on what the others leave (backfitting).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from sidelong.analysis.decoding.models.linear.regressors import LABELS, has, regressors
from sidelong.analysis.decoding.models.tags import Known
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import Shown

Matrix = Any
"""Regressors as (samples, regressors). Those of an onset are sparse."""

_SWEEPS = (2, 2)
"""For each pass over the blocks, how often τ is updated in it."""
_FAINT = 0.02
"""The prior variance that every direction keeps, as a share of its noise's."""
_STEADY = 2.0
"""Degrees of freedom by which a latency's or a frequency's prior resists a change."""


@dataclass(frozen=True)
class WhiteTrial:
    """A labelled trial, from its onset."""

    white: Floats
    """(samples, channels)"""
    weights: Floats
    """Of each sample; 0 where the target is not known."""
    targets: Ints
    """For each sample, its index among the known tags; -1 for none."""
    shown: Shown


@dataclass(frozen=True)
class Weights:
    """Of one kind of regressor, both as (known tags, regressors, channels)."""

    common: Floats
    """Their sum over the stimuli that are shown is the response whatever is attended."""
    attended: Floats


def fit_weights(
    trials: Sequence[WhiteTrial], known: Known, shared_only: bool = False
) -> dict[str, Weights]:
    """For each kind of regressor that any stimulus has."""
    sums = _Sums(trials, known)
    columns = {kind: sums.regressors(kind) for kind in LABELS}
    # Tags that differ say far more than onsets do, which a few trials would only overfit.
    tags = [tag.code or tag.hz for tag in trials[0].shown.tags]
    distinct = all(tags) and len(set(tags)) == len(tags)
    families = [
        family
        for own in ((False,) if shared_only else (False, True))
        for kind, each in columns.items()
        if not (own and kind == "onset" and distinct)
        for family in _families(kind, each, known, sums, own)
    ]
    for rounds in _SWEEPS:
        for family in families:
            family.improve(sums, rounds)
    found = {
        kind: Weights(*np.zeros((2, len(known.tags), LABELS[kind].shape[1], sums.channels)))
        for kind, each in columns.items()
        if each
    }
    for family in families:
        for block in family.blocks:
            for index, share in block.shares.items():
                found[family.kind].common[index] += share * block.weights
            found[family.kind].attended[list(block.attended)] += block.weights
    return found


@dataclass
class _Target:
    """The samples at which one tag was attended."""

    rows: Ints
    weights: Floats
    """Σ w, as a column."""
    residual: Floats
    """Σ w·u, less what attention is taken to add so far."""


class _Sums:
    """Trials that show the same are summed sample by sample. All such sums stand in a row."""

    def __init__(self, trials: Sequence[WhiteTrial], known: Known) -> None:
        alike: dict[object, list[WhiteTrial]] = {}
        for trial in trials:
            alike.setdefault((trial.shown.tags, tuple(trial.shown.probes_s)), []).append(trial)
        self._known, self.channels = known, trials[0].white.shape[1]
        self._groups: list[tuple[Shown, slice]] = []
        parts: dict[int, list[tuple[Ints, Floats, Floats]]] = {}
        length = 0
        for group in alike.values():
            rows = slice(length, length := length + max(len(trial.white) for trial in group))
            self._groups.append((group[0].shown, rows))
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
            target: _Target(*map(np.concatenate, zip(*each, strict=True)))
            for target, each in parts.items()
        }
        self.weights = np.zeros((length, 1), np.float32)
        self.residual = np.zeros((length, self.channels), np.float32)
        """Σ w·u over all targets, less all that is explained so far."""
        self.common = np.zeros_like(self.residual)
        """The response whatever is attended, so far."""
        for each in self.targets.values():
            self.weights[each.rows] += each.weights
            self.residual[each.rows] += each.residual

    def regressors(self, kind: str) -> dict[int, Matrix]:
        """Of each known tag that has this kind; zero where it was not shown."""
        pieces: dict[int, list[tuple[slice, Matrix]]] = {}
        for shown, rows in self._groups:
            tags = {n: tag for n, tag in self._known.match(shown).items() if has(tag, kind)}
            if tags:
                length = rows.stop - rows.start
                each = regressors(kind, list(tags.values()), shown.probes_s, 0, length)
                onset = sparse.csr_array(each[0]) if kind == "onset" else None
                for index, values in zip(tags, each, strict=True):
                    pieces.setdefault(index, []).append((rows, values if onset is None else onset))
        return {index: self._joined(kind, each) for index, each in pieces.items()}

    def _joined(self, kind: str, pieces: list[tuple[slice, Matrix]]) -> Matrix:
        empty, stack = (
            (sparse.csr_array, sparse.vstack) if kind == "onset" else (np.zeros, np.vstack)
        )
        given, size = {rows.start: values for rows, values in pieces}, LABELS[kind].shape[1]
        return stack(
            [
                given[rows.start]
                if rows.start in given
                else empty((rows.stop - rows.start, size), dtype=np.float32)
                for _, rows in self._groups
            ]
        )


@dataclass
class _Block:
    """Weights whose regressors are `common` at every sample, plus those of the attended tag."""

    shares: dict[int, float]
    """`common` is the sum of these tags' regressors, times these."""
    common: Matrix
    attended: dict[int, Matrix]
    """At the samples where each tag was attended."""
    gram: Floats = field(init=False)
    weights: Floats = field(init=False)

    @classmethod
    def of(cls, columns: dict[int, Matrix], sums: _Sums, attention: bool) -> "_Block":
        """Attention's regressors are centred, so that they overlap little with the others."""
        targets = {n: sums.targets[n] for n in columns if attention and n in sums.targets}
        shares = {n: -float(one.weights.sum() / sums.weights.sum()) for n, one in targets.items()}
        shares = shares if attention else dict.fromkeys(columns, 1.0)
        common = sum((share * columns[n] for n, share in shares.items()), 0 * columns[min(columns)])
        block = cls(shares, common, {n: columns[n][one.rows] for n, one in targets.items()})
        block.gram = _product(common, sums.weights, common)
        # Where tags are equal, centring cancels their shared regressors down to rounding errors.
        block.gram += attention * 1e-5 * np.diag(np.diag(block.gram))
        for index, own in block.attended.items():
            cross = _product(own, targets[index].weights, common[targets[index].rows])
            block.gram += _product(own, targets[index].weights, own) + cross + cross.T
        block.weights = np.zeros((len(block.gram), sums.channels))
        if not attention:
            return block
        block.attended |= {n: None for n in columns if n not in targets}
        return block

    def _parts(self, sums: _Sums) -> Iterator[tuple[Matrix, _Target]]:
        return ((own, sums.targets[n]) for n, own in self.attended.items() if own is not None)

    def moments(self, sums: _Sums) -> Floats:
        """Xᵀ·w·u of what the other blocks leave."""
        total = self.common.T @ sums.residual + self.gram @ self.weights
        for own, target in self._parts(sums):
            total += own.T @ (target.residual - target.weights * sums.common[target.rows])
        return np.asarray(total)

    def set(self, weights: Floats, sums: _Sums) -> None:
        """Take new weights, and keep the residuals true."""
        change, self.weights = (weights - self.weights).astype(np.float32), weights
        sums.common += (common := self.common @ change)
        sums.residual -= sums.weights * common
        for own, target in self._parts(sums):
            target.residual -= (explained := target.weights * (own @ change))
            sums.residual[target.rows] -= explained


def _product(a: Matrix, weights: Floats, b: Matrix) -> Floats:
    product = a.T @ (b * weights)
    return np.asarray(product.toarray() if sparse.issparse(product) else product, float)


class _Family:
    """Blocks with one prior."""

    def __init__(self, kind: str, blocks: list[_Block]) -> None:
        self.kind, self.blocks = kind, blocks
        self._grams = np.array([block.gram for block in blocks])
        self._level = 0.0
        self._take(np.ones(self._grams.shape[1]))

    def _take(self, sizes: Floats) -> None:
        """Take τ, and find the axes along which prior and data are both independent."""
        self._sizes, root = sizes, np.sqrt(sizes)[:, None]
        precisions, self._axes = np.linalg.eigh(root * self._grams * root.T)
        self._precisions = np.maximum(precisions, 1e-9 * precisions.max() + 1e-30)[..., None]

    def improve(self, sums: _Sums, rounds: int) -> None:
        """Learn the prior, then take each block's posterior mean."""
        moments = np.array([block.moments(sums) for block in self.blocks])
        for left in range(rounds, -1, -1):
            root, axes, precisions = np.sqrt(self._sizes)[:, None], self._axes, self._precisions
            seen = axes.swapaxes(1, 2) @ (root * moments)
            variances, patterns = self._spatial(seen, precisions)
            gains = variances / (1 + precisions * variances)
            if left:
                standard = axes @ (seen @ patterns * gains)
                used = axes**2 @ (precisions * gains).sum(axis=2, keepdims=True)
                self._resize((standard**2 / variances).sum(axis=(0, 2)), used.sum(axis=(0, 2)))
        for block, own, gain in zip(self.blocks, root * axes, gains, strict=True):
            block.set(own @ (own.T @ block.moments(sums) @ patterns * gain) @ patterns.T, sums)

    def _spatial(self, seen: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        """Σ's eigenvalues and eigenvectors: what lies above the Marchenko-Pastur edge of noise."""
        weights = precisions / (1 + precisions * self._level) ** 2
        weights /= weights.sum()
        rows = (seen * np.sqrt(weights / precisions)).reshape(-1, seen.shape[2])
        powers, patterns = np.linalg.eigh(rows.T @ rows)
        ratio = len(powers) * float((weights**2).sum())
        centre = powers - 1 - ratio
        above = powers > (1 + np.sqrt(ratio)) ** 2
        spikes = above * (centre + np.sqrt(np.maximum(centre**2 - 4 * ratio, 0))) / 2
        spread = max(float((powers - spikes).mean()) - 1, 0) + _FAINT
        variances = (spikes + spread) / float((weights * precisions).sum())
        self._level = float(variances.max())
        return variances, patterns

    def _resize(self, squares: Floats, used: Floats) -> None:
        """MacKay's (1992) update, for each label that regressors share."""
        for labels in LABELS[self.kind]:
            factors = (np.bincount(labels, squares) + _STEADY) / (
                np.bincount(labels, used) + _STEADY
            )
            self._sizes, squares = self._sizes * factors[labels], squares / factors[labels]
        self._level *= self._sizes.max()
        self._take(np.maximum(self._sizes / self._sizes.max(), 1e-4))


def _families(
    kind: str, columns: dict[int, Matrix], known: Known, sums: _Sums, own: bool
) -> Iterator[_Family]:
    """G and then H: shared by all stimuli, or by those of one frequency, or each one's own."""
    shared: dict[float, dict[int, Matrix]] = {}
    for index, values in columns.items():
        shared.setdefault(known.tags[index].hz * (kind == "hz"), {})[index] = values
    sets = list(shared.values())
    if own:
        sets = [{index: each[index]} for each in sets if len(each) > 1 for index in each]
    for attention in (False, True):
        if sets and (attention or not own or kind != "onset"):  # all stimuli appear at once
            yield _Family(kind, [_Block.of(each, sums, attention) for each in sets])
