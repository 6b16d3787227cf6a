"""The spectral lines that `posterior` reads, and their coefficients in labelled trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.latency import RISE_STEPS, Beginning, rise
from sidelong.analysis.decoding.models.tags import Known
from sidelong.analysis.decoding.signal.grid import STEP, STEP_S, demodulate
from sidelong.analysis.decoding.signal.whitening import Whitener, whiten_trial
from sidelong.session.angles import wrap
from sidelong.session.arrays import Bools, Complexes, Floats, Ints
from sidelong.session.design import Shown, Span
from sidelong.session.errors import InputError

_MAINS_HZ = np.array([50.0, 60.0, 100.0])
"""A harmonic here is not read, so that the whitening filter is free to cancel the hum."""


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transposes of a stack."""
    return matrices.conj().swapaxes(-1, -2)


def phase_grid(count: int) -> Floats:
    """Evenly spaced phases, from 0, within ±π."""
    return wrap(np.arange(count) * 2 * np.pi / count, 2 * np.pi)


@dataclass(frozen=True)
class Lines:
    """Harmonics of the known tags, in arrays of any one shape."""

    known: Known
    source: Ints
    """Each line's tag."""
    harmonic: Ints

    @classmethod
    def of(cls, known: Known, harmonics: int, highest_hz: float) -> "Lines":
        """As (tags, harmonics)."""
        multiples = np.arange(1, min(harmonics, int(highest_hz / known.hz.min())) + 1)
        source, harmonic = np.meshgrid(np.arange(len(known.tags)), multiples, indexing="ij")
        return cls(known, source, harmonic)

    def __getitem__(self, index: Ints | Bools | list[int]) -> "Lines":
        return Lines(self.known, self.source[index], self.harmonic[index])

    @property
    def hz(self) -> Floats:
        """Each line's frequency."""
        hz: Floats = self.known.hz[self.source] * self.harmonic
        return hz

    def readable(self, highest_hz: float) -> Bools:
        """Those that lie below this limit, and clear of the mains."""
        on_mains = (np.abs(self.hz[..., None] - _MAINS_HZ) < 0.5).any(axis=-1)
        return np.asarray((self.hz <= highest_hz) & ~(on_mains & (self.harmonic > 1)))

    def carriers(self, stimulus: Shown) -> tuple[Floats, Floats]:
        """Their frequencies, and their phases in this trial, both flat."""
        phases = self.known.find(stimulus)[1]
        return self.hz.ravel(), (phases[self.source] * self.harmonic).ravel()


@dataclass(frozen=True)
class Pieces:
    """N short stretches of labelled trials, in their order."""

    sums: Complexes
    """Σ w·z as (lines, N, channels), where z are a step's whitened coefficients, w its weight."""
    counts: Floats
    """Σ w"""
    labels: list[Span]
    spans: Ints
    """Those of a span share a number."""
    trials: Ints


def cut(
    examples: Sequence[Example],
    lines: Lines,
    whitener: Whitener,
    piece_s: float,
    responding: Callable[[Span], Bools],
) -> tuple[Pieces, Floats]:
    """The trials in pieces of about `piece_s`, and the `rise` of the lines that should respond."""
    sums, counts, labels, owners, beginnings = [], [], [], [], []
    for trial, item in enumerate(examples):
        white, weights = whiten_trial(whitener, item.slopes)
        z = demodulate(white * np.repeat(weights, STEP)[:, None], 0, *lines.carriers(item.stimulus))
        for span in item.spans:
            first, stop = steps_of(span).start, steps_of(span).stop
            cuts = np.linspace(first, stop, max(1, round((stop - first) * STEP_S / piece_s)) + 1)
            cuts = cuts[:-1].astype(int)
            n = np.add.reduceat(weights[:stop], cuts)
            used = n > 1e-3
            sums.append(np.add.reduceat(z[:stop], cuts)[used])
            counts.append(n[used])
            labels += [span] * used.sum()
            owners += [(len(sums), trial)] * used.sum()
            if first == 0 and stop >= 2 * RISE_STEPS:
                early = z[:RISE_STEPS].copy(), weights[:RISE_STEPS]
                later = slice(RISE_STEPS, min(stop, 4 * RISE_STEPS))
                rest = z[later].sum(axis=0), weights[later].sum()
                beginnings.append(Beginning(*early, *rest, responding(span).ravel()))
    if not owners:
        raise InputError("No trial is whole enough to train on. Check the electrodes.")
    stacked = np.ascontiguousarray(np.concatenate(sums).swapaxes(0, 1))
    return Pieces(stacked, np.concatenate(counts), labels, *np.array(owners).T), rise(beginnings)
