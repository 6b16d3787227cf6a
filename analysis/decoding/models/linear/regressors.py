"""Regressors of the whitened EEG, made from each stimulus's level on each frame.

The grid runs on stimulus time, so a dropped frame moves these with it. These are the kinds:

- `onset`: the stimulus appears, or a probe flashes. Its response lasts 0.7 s.
- `code`: each rising and each falling edge. Their responses last 0.35 s, and add up.
- `flicker`: the response to a periodic level, which lies at its harmonics. Each harmonic's size and
  phase change from 0 at the onset, quickly at first and then slowly. That follows the response's
  build-up, its adaptation, and a display that is a little slower than stated.
- `hz`: only the steady part of that, for trials that seldom show the same stimuli twice.

The shape of the first two is free within a basis of short windowed cosines (the modified discrete
cosine transform), so that a prior can say at which latencies and frequencies it lies. A constant
error in the onsets is learnt with the response, if they are marked at most 0.1 s early or 0.05 s
late.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from sidelong.analysis.decoding.models.spectral_lines import on_mains
from sidelong.analysis.decoding.signal.grid import GRID_HZ
from sidelong.session.arrays import Floats, Ints
from sidelong.session.design import StimulusTag

_TABLE_HZ = 8 * GRID_HZ
_CHUNK = 32


@dataclass(frozen=True)
class WindowedCosines:
    """A basis: half-overlapping sine windows from `first_s`, each with its lowest few cosines."""

    first_s: float
    hop_s: float
    windows: int
    cosines: int

    @property
    def last_s(self) -> float:
        """When the last window ends."""
        return self.first_s + (self.windows + 1) * self.hop_s

    @cached_property
    def labels(self) -> Ints:
        """Each function's window and cosine, as (2, functions)."""
        return np.indices((self.windows, self.cosines)).reshape(2, -1)

    @cached_property
    def _table(self) -> Floats:
        ages_s = np.arange(round((self.last_s - self.first_s) * _TABLE_HZ) + 2) / _TABLE_HZ
        hops = ages_s[:, None] / self.hop_s - self.labels[0]
        window = np.sin(np.pi / 2 * hops) * ((hops > 0) & (hops < 2))
        table: Floats = window * np.cos(np.pi * (self.labels[1] + 0.5) * (hops + 0.5))
        return table.astype(np.float32)

    def __call__(self, ages_s: Floats) -> Floats:
        """The functions at these times after an event, on a new last axis."""
        rows = np.rint((ages_s - self.first_s) * _TABLE_HZ).astype(int)
        return self._table.take(rows, axis=0, mode="clip")


@dataclass(frozen=True)
class RampedHarmonics:
    """A basis: the cosine and sine of each harmonic, times ramps that rise from 0 and stay at 1."""

    harmonics: int
    ramps_s: tuple[tuple[float, float], ...]
    """When each ramp begins and ends."""

    @property
    def labels(self) -> Ints:
        """Each function's ramp and harmonic, as (2, functions)."""
        return np.indices((len(self.ramps_s), self.harmonics, 2))[:2].reshape(2, -1)

    def __call__(self, tags: Sequence[StimulusTag], times_s: Floats) -> Floats:
        """The functions as (tags, times, functions)."""
        hz, phase_rad = np.array([(tag.hz, tag.phase_rad) for tag in tags]).T[..., None, None]
        multiples = np.arange(1, self.harmonics + 1)
        angles = (2 * np.pi * hz * times_s[:, None] + phase_rad) * multiples
        lines_hz = hz * multiples
        readable = (hz > 0) & (lines_hz < 0.45 * GRID_HZ) & ~on_mains(lines_hz, multiples)
        waves = np.exp(1j * (angles % (2 * np.pi)).astype(np.float32)) * readable
        begin_s, end_s = np.transpose(self.ramps_s)
        ramps = np.clip((times_s[:, None] - begin_s) / (end_s - begin_s), 0, 1, dtype=np.float32)
        each = ramps[..., None] * waves.view(np.float32)[:, :, None]
        return np.asarray(each.reshape(len(tags), len(times_s), -1))


_BUILD_UP_S = ((0, 0.1), (0.05, 0.15), (0.1, 0.2), (0.15, 0.25), (0.2, 0.35), (0.3, 0.6))
PERIODIC = {
    "flicker": RampedHarmonics(6, (*_BUILD_UP_S, (0.6, 1.5), (1.5, 4), (4, 8))),
    "hz": RampedHarmonics(3, ((0.05, 0.15),)),
}
ONSET, EDGE = WindowedCosines(-0.04, 0.1, 7, 8), WindowedCosines(-0.03, 0.08, 4, 12)
LABELS = {
    "onset": ONSET.labels,
    "code": np.vstack((np.tile(EDGE.labels, 2), np.repeat([0, 1], EDGE.labels.shape[1]))),
} | {kind: basis.labels for kind, basis in PERIODIC.items()}
"""For each kind, rows of labels. Regressors with a label in common are about equally strong."""


def has_regressors(tag: StimulusTag, kind: str) -> bool:
    """Whether a stimulus has regressors of this kind."""
    return bool(tag.hz if kind in PERIODIC else kind == "onset" or (tag.code and tag.code_hz))


def regressors(
    kind: str, tags: Sequence[StimulusTag], probes_s: Sequence[float], first: int, count: int
) -> Floats:
    """(tags, samples, regressors), for `count` grid samples from `first` after the onset."""
    times_s = np.arange(first, first + count) / GRID_HZ
    if kind == "onset":
        each = ONSET(times_s[:, None] - np.array(probes_s or [0.0])).sum(axis=1)
        return np.broadcast_to(each, (len(tags), *each.shape))
    if kind in PERIODIC:
        return PERIODIC[kind](tags, times_s)
    result = np.zeros((len(tags), count, LABELS[kind].shape[1]), np.float32)
    for code_hz in {tag.code_hz for tag in tags if has_regressors(tag, kind)}:
        own = [n for n, tag in enumerate(tags) if tag.code and tag.code_hz == code_hz]
        codes = tuple(tags[n].code for n in own)
        chunks = range(first // _CHUNK, (first + count - 1) // _CHUNK + 1)
        whole = np.concatenate([_edges(codes, code_hz, chunk) for chunk in chunks], axis=1)
        result[own] = whole[:, first % _CHUNK :][:, :count]
    return result


@lru_cache(maxsize=128)
def _edges(codes: tuple[str, ...], code_hz: float, chunk: int) -> Floats:
    """The codes' regressors in one chunk of grid samples: rising edges, then falling ones."""
    times_s = (chunk * _CHUNK + np.arange(_CHUNK)) / GRID_HZ
    first = max(0, int((times_s[0] - EDGE.last_s) * code_hz))
    last = max(0, int((times_s[-1] - EDGE.first_s) * code_hz))
    digits = np.arange(first, last + 1)
    levels, starts, lengths = _levels(codes)
    now, before = (levels[starts + (digits - back) % lengths] for back in (0, 1))
    changes = now - before * (digits > 0)
    edges = np.maximum(np.stack((changes, -changes), axis=1), 0)
    basis = EDGE(times_s - digits[:, None] / code_hz).reshape(len(digits), -1)
    summed = (edges.reshape(-1, len(digits)) @ basis).reshape(len(codes), 2, len(times_s), -1)
    return np.asarray(summed.swapaxes(1, 2).reshape(len(codes), len(times_s), -1))


@cache
def _levels(codes: tuple[str, ...]) -> tuple[Floats, Ints, Ints]:
    """All codes' levels from 0 to 1 in a row, and each one's start and length as columns."""
    each = [np.array(list(code), np.float32) for code in codes]
    lengths = np.array([len(code) for code in codes])[:, None]
    levels = np.concatenate([digits / max(digits.max(), 1) for digits in each])
    return levels, lengths.cumsum(axis=0) - lengths, lengths
