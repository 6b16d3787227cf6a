"""The one way in which a decoder is compared with its peers, on real and on simulated EEG.

A method's *errors* are an array of (columns, trials): 1 or 0 for a wrong or a right choice, degrees
for an angle, and NaN where a column does not apply. A table's columns are windows or measures.
"""

import inspect
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import joblib
import numpy as np
from measuring import size
from scipy.stats import binomtest

from decoding.common import installed, table
from sidelong.session.arrays import Floats

T = TypeVar("T")

SHIPPED = "**`posterior`, as shipped**"


class Peer(NamedTuple):
    """Another decoder, and the values to try for each of its settings."""

    name: str
    decide: Callable[..., Any]
    grid: Mapping[str, Sequence[object]]
    package: str = "scipy"

    @property
    def candidates(self) -> list[dict[str, object]]:
        every = [dict(zip(self.grid, v, strict=True)) for v in product(*self.grid.values())]
        return size(every, every[:1])


class Searched(NamedTuple):
    """A method's errors after the search for its settings."""

    errors: Floats
    """Each group's trials, with the settings that did best on the other groups."""
    hindsight: Floats
    """Each column's mean error with the settings that did best on all of its trials."""


class Decoded(NamedTuple):
    """The errors of one of Sidelong's decoders, and its confidence in the same shape."""

    errors: Floats
    confidence: Floats

    @staticmethod
    def joined(splits: Iterable["Decoded"]) -> "Decoded":
        return Decoded(*map(np.hstack, zip(*splits, strict=True)))


def cached(folder: Path | None, key: object, compute: Callable[[], T]) -> T:
    """Compute something, unless the folder already has it under this key."""
    if folder is None:
        return compute()
    path = folder / f"{joblib.hash(key)}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(compute()))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def try_each(
    peers: Sequence[Peer], errors_of: Callable[..., Floats], cache: Path | None, data: object
) -> dict[str, Floats]:
    """Each peer's errors on one split, as (candidates, columns, trials).

    `errors_of(decide, **settings)` tests one candidate. `data` tells this split from any other, so
    that the cache is used only for the same EEG, settings and source of the peer's own function.
    """
    return {
        peer.name: cached(
            cache,
            (data, inspect.getsource(peer.decide), peer.candidates),
            lambda peer=peer: np.array([errors_of(peer.decide, **c) for c in peer.candidates]),
        )
        for peer in peers
        if installed(peer.package)
    }


def _mean(errors: Floats) -> Floats:
    """The mean over the trials that count; NaN if there are none."""
    counts = np.isfinite(errors).sum(axis=-1)
    return np.nansum(errors, axis=-1) / np.where(counts, counts, np.nan)


def search(splits: Sequence[Floats], groups: Sequence[int]) -> Searched:
    """Choose among candidates, leaving out the group of each split: a person, or else a run.

    Each column has its own choice. To steady it, the mean over like columns counts as much.
    """
    means, chosen = _mean(np.concatenate(splits, axis=2)), []
    in_degrees = np.nan_to_num(means).max(axis=0) > 1
    like = in_degrees[:, None] == in_degrees
    for split, group in zip(splits, groups, strict=True):
        others = [each for each, own in zip(splits, groups, strict=True) if own != group]
        theirs = np.nan_to_num(_mean(np.concatenate(others or [split], axis=2)))
        best = (theirs + theirs @ like / like.sum(axis=0)).argmin(axis=0)
        chosen.append(split[best, np.arange(len(best))])
    return Searched(np.hstack(chosen), means.min(axis=0))


def search_each(
    splits: Sequence[Mapping[str, Floats]], groups: Sequence[int]
) -> dict[str, Searched]:
    return {name: search([split[name] for split in splits], groups) for name in splits[0]}


def _cell(column: str, error: float) -> str:
    """A mean error as it is if the column is in degrees, and otherwise as the percentage right."""
    return "" if np.isnan(error) else f"{error if '°' in column else 100 * (1 - error):.1f}"


def cells(columns: Sequence[str], result: Searched | Decoded) -> list[str]:
    """Each column's figure, with that of hindsight in (), or the mean confidence in []."""
    searched = isinstance(result, Searched)
    extra = result.hindsight if searched else 1 - _mean(result.confidence)
    texts = []
    for column, error, other in zip(columns, _mean(result.errors), extra, strict=True):
        text, added = _cell(column, error), _cell(column, other)
        if searched:
            texts.append(text if added == text else f"{text} ({added})")
        else:
            texts.append(f"{text} [{added}]" if added else text)
    return texts


def best_of(peers: Mapping[str, Searched]) -> Searched:
    """In each column, whichever peer made the fewest errors."""
    errors = np.array([peer.errors for peer in peers.values()])
    best = errors[np.nanargmin(_mean(errors), axis=0), np.arange(errors.shape[1])]
    return Searched(best, _mean(best))


def _share(ours: Floats, theirs: Floats) -> str:
    return f"{_mean(ours) / _mean(theirs):.2f}" if _mean(theirs) else ""


def _sign_test(ours: Floats, theirs: Floats) -> str:
    wins, losses = int((ours < theirs).sum()), int((ours > theirs).sum())
    p = binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    return f"{wins}:{losses}, p = {p:.1g}"


def compare(
    title: str, columns: Sequence[str], peers: Mapping[str, Searched], ours: Mapping[str, Decoded]
) -> None:
    """Print the peers, then Sidelong's decoders, and set `ours[SHIPPED]` against the best peer."""
    rows = [[name, *cells(columns, result)] for name, result in {**peers, **ours}.items()]
    both = ours[SHIPPED].errors, best_of(peers).errors
    rows.append(["Its errors, as a share of the best peer's", *map(_share, *both)])
    rows.append(["Trials on which it did better : worse", *map(_sign_test, *both)])
    table(f"{title}: {both[0].shape[1]} trials", ["Right, %", *columns], rows)
